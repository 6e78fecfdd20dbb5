//! Asking the driver for healing links, within limits on where and how often.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use super::message::{Contact, Lead};
use crate::counters::Limit;
use crate::scheme::Context;
use crate::{Address, Event, Time};

/// A dial that has given no link is not repeated for this long.
const PAUSE: Duration = Duration::from_secs(10);
/// Such dials within `PAUSE`. One death needs at most fourteen.
const MAX_CALLS: usize = 32;
/// Healing links held at once, past which none is dialled.
const MAX_HEALED: usize = 64;

struct Call {
    at: Time,
    /// The dead or suspect nodes that are the reason.
    about: Vec<Address>,
    standby: Option<Contact>,
}

#[derive(Default)]
pub(super) struct Dialler {
    calls: BTreeMap<Address, Call>,
    pub(super) failures: u64,
}

impl Dialler {
    /// Dials the contact of `lead`, or failing that its standby.
    pub(super) fn dial(&mut self, cx: &mut Context<'_>, lead: Lead, about: Vec<Address>) {
        let peer = lead.contact.node;
        self.calls.retain(|_, call| cx.now - call.at < PAUSE);
        if peer == cx.me || cx.links.port_of(peer).is_some() || self.calls.contains_key(&peer) {
            return;
        }
        let Some(endpoint) = lead.contact.endpoint else {
            return self.fall_back(cx, lead.standby, about);
        };
        let healed = cx.links.iter().filter(|link| link.healed).count();
        if self.calls.len() >= MAX_CALLS || healed >= MAX_HEALED {
            return cx.out.tally.limited(Limit::HealingDials);
        }
        let (at, standby) = (cx.now, lead.standby);
        self.calls.insert(peer, Call { at, about, standby });
        cx.emit(Event::Dial { peer, endpoint });
    }

    pub(super) fn failed(&mut self, cx: &mut Context<'_>, peer: Address) {
        self.failures += 1;
        if let Some(call) = self.calls.get_mut(&peer) {
            let (standby, about) = (call.standby.take(), [&call.about[..], &[peer]].concat());
            self.fall_back(cx, standby, about);
        }
    }

    fn fall_back(&mut self, cx: &mut Context<'_>, standby: Option<Contact>, about: Vec<Address>) {
        if let Some(contact) = standby {
            self.dial(cx, Lead::only(contact), about);
        }
    }

    /// Notes a new link. If we were dialling its peer, gives the nodes that the call was about.
    pub(super) fn answered(&mut self, peer: Address) -> Vec<Address> {
        self.calls
            .remove(&peer)
            .map_or(Vec::new(), |call| call.about)
    }
}

/// `endpoint` as we would dial it, given that it came from a neighbour at `informant`.
///
/// Loopback and link-local addresses mean the same to us only if we reach that neighbour the same way.
pub(super) fn vet(endpoint: SocketAddr, informant: Option<SocketAddr>) -> Option<SocketAddr> {
    let ip = endpoint.ip().to_canonical();
    let informant_is =
        |kind: fn(&IpAddr) -> bool| informant.is_some_and(|at| kind(&at.ip().to_canonical()));
    let unicast = !ip.is_unspecified() && !ip.is_multicast() && ip != IpAddr::from([255; 4]);
    let reachable = (!ip.is_loopback() || informant_is(IpAddr::is_loopback))
        && (!is_link_local(&ip) || informant_is(is_link_local));
    let mut endpoint = SocketAddr::new(ip, endpoint.port());
    if let (SocketAddr::V6(ours), Some(SocketAddr::V6(theirs))) = (&mut endpoint, informant)
        && is_link_local(&ip)
    {
        ours.set_scope_id(theirs.scope_id());
    }
    (unicast && reachable && endpoint.port() != 0).then_some(endpoint)
}

fn is_link_local(ip: &IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    }
}

#[cfg(test)]
mod tests {
    fn vet(endpoint: &str, informant: &str) -> Option<String> {
        super::vet(endpoint.parse().unwrap(), informant.parse().ok()).map(|at| at.to_string())
    }

    #[test]
    fn a_distant_neighbour_cannot_direct_a_dial_at_this_host_or_its_lan() {
        let near = [
            "127.0.0.1:7",
            "[::1]:7",
            "[::ffff:127.0.0.1]:7",
            "169.254.0.9:7",
            "[fe80::1]:7",
        ];
        for endpoint in near {
            assert_eq!(vet(endpoint, "192.0.2.1:7"), None, "{endpoint}");
            assert_eq!(vet(endpoint, "unknown"), None, "{endpoint}");
        }
    }

    #[test]
    fn only_unicast_endpoints_are_dialled() {
        for endpoint in [
            "0.0.0.0:7",
            "[::]:7",
            "224.0.0.1:7",
            "255.255.255.255:7",
            "192.0.2.2:0",
        ] {
            assert_eq!(vet(endpoint, "127.0.0.1:7"), None, "{endpoint}");
        }
        assert_eq!(vet("192.0.2.2:7", "unknown").unwrap(), "192.0.2.2:7");
    }

    #[test]
    fn a_near_neighbour_may_name_near_endpoints_and_lends_them_its_zone() {
        assert_eq!(vet("127.0.0.2:8", "[::1]:7").unwrap(), "127.0.0.2:8");
        assert_eq!(
            vet("[fe80::2]:8", "[fe80::1%3]:7").unwrap(),
            "[fe80::2%3]:8"
        );
    }
}
