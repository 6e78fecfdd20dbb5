//! The routing protocol, with no I/O and no clock.
//!
//! A driver owns one [`Router`] for each node. It tells the router of links, frames and the time through the
//! `handle_*` methods, and after every call that takes `&mut self` it drains [`Router::poll_transmit`] and
//! [`Router::poll_event`] and asks [`Router::poll_timeout`] when to call again. The same calls with the same
//! seed give the same output, byte for byte.
//!
//! Whatever a peer sends is at worst an error. A panic is a bug.

#![forbid(unsafe_code)]

mod address;
mod config;
mod counters;
mod event;
mod hierarchy;
mod links;
mod names;
mod outbox;
mod path;
mod ring;
mod router;
mod scheme;
mod time;
mod tree;
mod wire;

pub use address::{Address, AddressError};
pub use config::{Config, Via};
pub use counters::{Counters, Reading, ReadingKind};
pub use event::{Cargo, Channel, Event, QueryId, Transmit};
pub use hierarchy::{HierarchyConfig, HierarchyConfigError, HierarchyEntry, HierarchySnapshot};
pub use links::{LinkEvent, Port};
pub use names::{Name, NameError, NameRecord};
pub use path::PinError;
pub use path::grid::{Cell, CellError, Direction, GridUpdate};
pub use path::snapshot::{PathSnapshot, PathsSnapshot};
pub use ring::snapshot::{FingerSnapshot, RingSnapshot, RouteSnapshot, RoutesSnapshot};
pub use router::{Locator, Router};
pub use time::Time;
pub use tree::TreeConfig;
pub use tree::snapshot::{
    ChildSnapshot, Duty, HelperSnapshot, PlaceSnapshot, PortionSnapshot, TreeSnapshot,
};
pub use wire::packet::Rung;
pub use wire::{FrameError, MAX_FRAME, MAX_PACKET, MAX_PAYLOAD};
