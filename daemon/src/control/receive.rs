//! Hands the oldest message to a client. It leaves the inbox only when the client says that it has written it out.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use mesh_control::{Envelope, Failure};
use tokio::time::timeout;

use super::{Input, Replies, while_connected};
use crate::chunks;
use crate::inbox::{Inbox, Loan};

pub(super) async fn serve(
    inbox: &Arc<Inbox>,
    wait: Option<Duration>,
    input: &mut Input,
    replies: &mut Replies,
) -> io::Result<()> {
    let mut loan = match while_connected(input, oldest(inbox, wait)).await? {
        Ok(Some(loan)) => loan,
        Ok(None) => return replies.send(Ok(None::<Envelope>)).await,
        Err(error) => return replies.fail(unreadable(error)).await,
    };
    replies.send(Ok(Some(loan.envelope()))).await?;
    loop {
        let chunk;
        (loan, chunk) = match loan.read().await {
            Ok(read) => read,
            Err(error) => {
                chunks::write(&mut replies.0, &[]).await?;
                return replies.fail(unreadable(error)).await;
            }
        };
        chunks::write(&mut replies.0, &chunk).await?;
        if chunk.is_empty() {
            break;
        }
    }
    replies.send(Ok(())).await?;
    chunks::read(input).await?;
    let removed = loan.remove().await.map_err(|error| {
        Failure::refused(format!(
            "meshd cannot remove the message, so it will be received again: {error}"
        ))
    });
    replies.send(removed).await
}

async fn oldest(inbox: &Arc<Inbox>, wait: Option<Duration>) -> io::Result<Option<Loan>> {
    // A message that is already there is given however short the wait.
    if let Some(loan) = inbox.try_next().await? {
        return Ok(Some(loan));
    }
    timeout(wait.unwrap_or(Duration::MAX), inbox.next())
        .await
        .ok()
        .transpose()
}

fn unreadable(error: io::Error) -> Failure {
    Failure::refused(format!(
        "meshd cannot read the oldest message: {error}; see its log"
    ))
}
