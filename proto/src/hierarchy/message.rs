//! What neighbours tell each other about centres.

use serde::{Deserialize, Serialize};

use crate::Address;
use crate::scheme::Wire;
use crate::wire::frame::Family;

/// The largest item is 134 bytes, so an update is at most about half of `MAX_FRAME`.
pub(super) const ITEMS_PER_UPDATE: usize = 256;

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {
    /// The sender runs the hierarchy, and wants an offer of every centre.
    Hello,
    /// News of centres, to be taken in order.
    Update(Vec<(Address, News)>),
}

impl Wire for Message {
    const FAMILY: Family = Family::Hierarchy;
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum News {
    /// Replaces the sender's last offer.
    Offer(Offer),
    /// Takes back the sender's offer, and asks for the receiver's.
    Query,
    /// Answers a query: no route of the sender's depends any longer on what the query took back.
    Reply(Option<Offer>),
}

/// A way to a centre through the sender.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Offer {
    /// From the receiver: the sender has added the link's cost.
    pub(super) distance: u32,
    /// The highest level at which it is a centre.
    pub(super) level: u8,
    /// The centre of its next cluster up, in each decomposition. Empty beyond its furthest possible member.
    pub(super) parents: Vec<Address>,
}
