//! The flags that say what to break.

use std::time::Duration;

use mesh_sim::study::{Faults, Victims};

use super::one_of;

/// An hour of churn holds seven million packets in memory.
const MAX_CHURN_SECONDS: u64 = 3600;

#[derive(clap::Args)]
#[command(next_help_heading = "Faults, brought about once the mesh has settled and been measured")]
pub(super) struct FaultArgs {
    /// Crash this share of the nodes, such as 10% or 0.1
    #[arg(long, value_name = "SHARE", value_parser = share)]
    kill: Option<f64>,
    /// Which nodes crash: any, or those with the most links
    #[arg(long, value_name = "ORDER", default_value = "random", requires = "kill", value_parser = one_of::<Victims>(["random", "degree"]))]
    kill_order: Victims,
    /// Silence this share of the links
    #[arg(long, value_name = "SHARE", value_parser = share)]
    cut: Option<f64>,
    /// Crash this share of the nodes each minute; each is back after 10 s
    #[arg(long, value_name = "SHARE", value_parser = share)]
    churn: Option<f64>,
    /// How long churn goes on, in virtual seconds
    #[arg(long, value_name = "S", default_value_t = 60, requires = "churn", value_parser = clap::value_parser!(u64).range(1..=MAX_CHURN_SECONDS))]
    churn_for: u64,
    /// Let any node dial any other to heal, as over the Internet; otherwise only the map's links exist
    #[arg(long)]
    pub(super) heal_dial: bool,
}

impl FaultArgs {
    pub(super) fn wanted(&self) -> Option<Faults> {
        self.kill.or(self.cut).or(self.churn).map(|_| Faults {
            kill: self.kill.unwrap_or(0.0),
            victims: self.kill_order,
            cut: self.cut.unwrap_or(0.0),
            churn: self.churn.unwrap_or(0.0),
            churn_for: Duration::from_secs(self.churn_for),
        })
    }
}

fn share(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text
        .strip_suffix('%')
        .map_or((text, 1.0), |number| (number, 100.0));
    let share = number.trim().parse().map(|number: f64| number / whole).ok();
    share
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("a share is from 0% to 100%, or from 0 to 1")
}
