//! Turns a name into the address of the one live node that has it.
//!
//! The ring only knows who has claimed a name. Each claimant is asked in a session, so a claim left by a dead or
//! renamed node counts for nothing.

use std::sync::Arc;
use std::time::Duration;

use mesh_control::{Failure, FailureKind};
use mesh_proto::{Address, Name, Via};
use tokio::task::JoinSet;
use tokio::time::{Instant, timeout_at};

use super::Sessions;
use super::wire::{Answer, Request};

/// How long other claimants have to show that they are alive once one has. A dead one is usually reported sooner.
const GRACE: Duration = Duration::from_secs(2);

impl Sessions {
    pub(crate) async fn resolve(self: &Arc<Self>, name: &Name) -> Result<Address, Failure> {
        let mut questions = JoinSet::new();
        for claimant in self.queries.claimants(name).await? {
            let (sessions, name) = (self.clone(), name.clone());
            questions.spawn(async move { (claimant, sessions.answers_to(claimant, name).await) });
        }
        let mut failure = Failure::transient(format!(
            "no node is named {name}; check the spelling, and that it runs with --name and is linked to this mesh"
        ));
        let (mut live, mut deadline) = (Vec::new(), None);
        loop {
            let next = match deadline {
                Some(deadline) => timeout_at(deadline, questions.join_next())
                    .await
                    .unwrap_or(None),
                None => questions.join_next().await,
            };
            match next {
                Some(Ok((claimant, Ok(true)))) => {
                    live.push(claimant);
                    deadline.get_or_insert(Instant::now() + GRACE);
                }
                Some(Ok((_, Err(cause)))) => {
                    failure.message = format!("{name} is unreachable: {cause}")
                }
                Some(_) => {}
                None => break,
            }
        }
        live.sort();
        live.dedup();
        match live[..] {
            [] => Err(failure),
            [only] => Ok(only),
            _ => {
                let all = live
                    .iter()
                    .map(Address::to_string)
                    .collect::<Vec<_>>()
                    .join(" and ");
                Err(Failure::refused(format!(
                    "the name {name} is ambiguous: {all} each have it. Use an address, or rename one"
                )))
            }
        }
    }

    async fn answers_to(self: &Arc<Self>, claimant: Address, name: Name) -> Result<bool, Failure> {
        match self.ask(claimant, Via::Auto, &Request::Identify).await {
            Ok(job) => match job.answer {
                Answer::Name(theirs) => Ok(theirs == Some(name)),
                _ => Ok(true),
            },
            // It is alive and signed the claim. That it will not talk to us must not hand its name to another.
            Err(failure) if failure.kind == FailureKind::Refused => Ok(true),
            Err(failure) => Err(failure),
        }
    }
}
