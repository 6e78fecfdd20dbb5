//! The kinds of argument that several commands take.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use mesh_control::{Reply, Request};
use mesh_proto::{Address, Name, Via};

use crate::client::Client;

/// A node, as the user names it.
#[derive(Clone)]
pub(crate) enum Destination {
    Address(Address),
    Name(Name),
}

impl Destination {
    /// Its address, looked up once if need be.
    pub(crate) fn resolve(&self, client: &Client, wait: Duration) -> Reply<Address> {
        match self {
            Self::Address(address) => Ok(*address),
            Self::Name(name) => client
                .start(&Request::Resolve { name: name.clone() })?
                .reply_from(name, wait),
        }
    }
}

impl FromStr for Destination {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        Ok(match text.contains(':') {
            true => Self::Address(text.trim_matches(['[', ']']).parse()?),
            false => Self::Name(text.parse()?),
        })
    }
}

impl fmt::Display for Destination {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

#[derive(clap::Args)]
pub(crate) struct Scheme {
    /// auto, ring, tree or hierarchy; a named scheme never falls back to another
    #[arg(long, value_name = "V", default_value = "auto", value_parser = via)]
    pub(crate) via: Via,
}

fn via(text: &str) -> Result<Via, &'static str> {
    text.parse().or(Err("choose auto, ring, tree or hierarchy"))
}

/// Thirty years: as good as for ever, and safe to add to the present.
const LONGEST: f64 = 1e9;

pub(crate) fn seconds(text: &str) -> Result<Duration, &'static str> {
    let seconds = text
        .trim()
        .parse()
        .ok()
        .filter(|&seconds: &f64| seconds >= 0.0);
    let seconds = seconds.ok_or("write a number of seconds, such as 30 or 0.5")?;
    Ok(Duration::from_secs_f64(seconds.min(LONGEST)))
}

pub(crate) fn positive_seconds(text: &str) -> Result<Duration, &'static str> {
    Some(seconds(text)?)
        .filter(|time| !time.is_zero())
        .ok_or("it must be more than 0 seconds")
}
