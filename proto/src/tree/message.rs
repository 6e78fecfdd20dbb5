//! What the trees say on the wire. `docs/tree.md` gives the rules.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::helper::{Role, Seat, Span};
use super::label::{Key, Label};
use crate::Address;
use crate::scheme::Wire;
use crate::wire::frame::Family;

#[derive(Serialize, Deserialize, strum::EnumCount)]
pub(crate) enum Message {
    /// The first message on a link.
    Hello(Hello),
    /// What has changed, each change with the number of its tree.
    Update(Vec<(u8, Change)>),
    /// The receiver's portion of the sender's will, in place of any earlier one.
    Will(Option<Box<Portion>>),
    /// This neighbour of both of us may be dead: check it.
    Warn(Address),
    /// The sender's helper has left its place, so the receiver's seat below it belongs under another.
    Move {
        dead: Address,
        role: Role,
        to: Contact,
    },
    /// Asks for a healing edge.
    Attach(Attach),
    /// The receiver's seat has its healing edge.
    Attached(Role),
    /// Healing is over or has failed: elect anew.
    Reform,
}

impl Wire for Message {
    const FAMILY: Family = Family::Tree;
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Hello {
    /// How many trees the sender runs.
    pub(super) trees: u8,
    /// The sender's mesh is past its cold start.
    pub(super) settled: bool,
    /// How often the sender has lately lost its link to the receiver.
    pub(super) flaps: u8,
    /// The sender's endpoint may go into wills.
    pub(super) dialable: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Change {
    Offer(Offer),
    /// The sender has no offer, and waits for a `Release`.
    Withdraw,
    /// Nothing under the sender depends on the receiver's last offer.
    Release,
    Claim(Claim),
    /// The receiver's key as the sender's child.
    Key(Option<Key>),
    Label(Label),
}

/// A way to a root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Offer {
    /// Grows with the size of the root's tree, and counts for more than its rank.
    pub(super) standing: u8,
    pub(super) root: Address,
    pub(super) cost: u64,
}

/// What the sender is to the receiver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Claim {
    #[default]
    Stranger,
    /// With the size of its subtree, once that is known.
    Child(Option<u32>),
}

/// One neighbour's part in replacing the sender.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Portion {
    pub(super) bequest: Option<Bequest>,
    /// The holders of other portions whom the receiver warns and dials.
    pub(super) leads: Vec<Lead>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Lead {
    pub(super) contact: Contact,
    /// Whom to dial if the contact cannot be, since it may have died too.
    pub(super) standby: Option<Contact>,
}

impl Lead {
    pub(super) fn only(contact: Contact) -> Self {
        let standby = None;
        Self { contact, standby }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Bequest {
    /// The receiver's helper leaves its place for a new one.
    Helper {
        span: Span,
        above: Option<Seat>,
        /// Whose helper takes the seat that is left behind. `None` for the one above the old place.
        foster: Option<Address>,
    },
    /// The receiver's seat under the sender's helper moves under this node's.
    Move { role: Role, to: Address },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Contact {
    pub(super) node: Address,
    pub(super) endpoint: Option<SocketAddr>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Attach {
    /// Whose death is the cause.
    pub(super) dead: Address,
    /// The sender's seat, and the receiver's that it belongs under.
    pub(super) from: Role,
    pub(super) to: Role,
    /// The sender's own label, which says on which side it belongs.
    pub(super) label: Label,
}
