//! Dials the roster's peers, and changes the roster for the operator, the LAN and the tree.

use std::io;
use std::net::{IpAddr, SocketAddr, ToSocketAddrs};
use std::task::{Context, Poll};
use std::time::Duration;

use mesh_proto::{Address, LinkEvent};
use quinn_proto::Side;
use tokio::task::JoinSet;

use super::admission::Admission;
use super::fault::{Fault, Reason};
use super::peer_spec::{PeerSpec, PeerSpecError, check_ip};
use super::roster::{Entry, EntryId, Origin};
use super::socket::canonical;
use super::table::{Links, Phase, Report};
use super::wire::ALPN;
use crate::identity::SERVER_NAME;
use crate::node::PeerError;
use crate::node::tally::Happened;

/// A name's addresses that are tried, all at once.
const MAX_ANSWERS: usize = 32;
/// Healing dials and links at once. Each death adds at most three links to a node.
const MAX_HEALING: usize = 32;
/// More daemons than one LAN is likely to hold.
const MAX_DISCOVERED: usize = 256;
/// A neighbour that has missed six beacons and has no link is forgotten.
const DISCOVERY_LIFE: Duration = Duration::from_secs(60);
/// The losses that may account for a healing dial: how many are remembered, and for how long.
const MAX_LOSSES: usize = 64;
const LOSS_LIFE: Duration = Duration::from_secs(300);

pub(super) type Lookups = JoinSet<(EntryId, io::Result<Vec<SocketAddr>>)>;

fn is_link_local(ip: IpAddr) -> bool {
    match ip {
        IpAddr::V4(ip) => ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    }
}

/// Where to dial for an endpoint that another node supplied, given where the failed neighbours were.
///
/// Such an endpoint may be on this host or this wire only if one of them was, and then takes its zone from it.
fn vet(endpoint: SocketAddr, mut failed: impl Iterator<Item = SocketAddr>) -> Option<SocketAddr> {
    let mut endpoint = canonical(endpoint);
    let ip = endpoint.ip();
    if check_ip(ip).is_err() || endpoint.port() == 0 {
        return None;
    }
    if ip.is_loopback() {
        failed.find(|neighbour| neighbour.ip().is_loopback())?;
    } else if is_link_local(ip) {
        let like = failed.find(|n| is_link_local(n.ip()) && n.is_ipv4() == ip.is_ipv4())?;
        if let (SocketAddr::V6(endpoint), SocketAddr::V6(like)) = (&mut endpoint, like) {
            endpoint.set_scope_id(like.scope_id());
        }
    }
    Some(endpoint)
}

impl Links {
    pub(super) fn dial_due(&mut self) {
        for (id, spec) in self.roster.take_due(self.now) {
            if let Some(peer) = spec.pin.filter(|peer| self.by_peer.contains_key(peer)) {
                self.share_link(id, peer);
                continue;
            }
            match spec.literal() {
                Some(Ok(endpoint)) => self.dial(id, vec![endpoint]),
                Some(Err(fault)) => self.attempt_ended(id, None, fault),
                None => {
                    let lookup = move || (spec.host.as_str(), spec.port).to_socket_addrs();
                    self.lookups
                        .spawn_blocking(move || (id, lookup().map(Iterator::collect)));
                }
            }
        }
    }

    /// Dials the names that have been resolved, and says whether there were any.
    pub(super) fn poll_lookups(&mut self, cx: &mut Context<'_>) -> bool {
        let mut any = false;
        while let Poll::Ready(Some(Ok((id, answers)))) = self.lookups.poll_join_next(cx) {
            (any, self.now) = (true, std::time::Instant::now());
            match answers {
                Ok(answers) if !answers.is_empty() => self.dial(id, answers),
                Ok(_) => self.attempt_ended(id, None, Fault::other("the name has no address")),
                Err(error) => {
                    let fault = Fault::other(format_args!("cannot resolve the name: {error}"));
                    self.attempt_ended(id, None, fault);
                }
            }
        }
        any
    }

    fn dial(&mut self, id: EntryId, mut endpoints: Vec<SocketAddr>) {
        endpoints.truncate(MAX_ANSWERS);
        if !self.roster.fan_out(id, endpoints.len()) {
            return;
        }
        let pin = self.roster.entries[&id].spec.pin;
        for endpoint in endpoints {
            if let Err(fault) = self.connect(id, pin, canonical(endpoint)) {
                self.attempt_ended(id, None, fault);
            }
        }
    }

    fn connect(
        &mut self,
        id: EntryId,
        pin: Option<Address>,
        remote: SocketAddr,
    ) -> Result<(), Fault> {
        check_ip(remote.ip()).map_err(Fault::other)?;
        if let SocketAddr::V6(v6) = remote
            && v6.ip().is_unicast_link_local()
            && v6.scope_id() == 0
        {
            return Err(Fault::other(PeerSpecError::Zone(*v6.ip())));
        }
        let socket = self.sockets.toward(remote, &mut self.tally);
        let socket = socket
            .map_err(|error| Fault::other(format_args!("cannot send to {remote}: {error}")))?;
        let mut config = self.identity.client_config(ALPN, pin);
        config.transport_config(super::pipe::transport(Side::Client));
        let connection = self.endpoint.connect(self.now, config, remote, SERVER_NAME);
        self.insert(connection.map_err(Fault::other)?, socket, Some(id));
        Ok(())
    }

    /// Records that the entry leads to a node with which there is already a link.
    fn share_link(&mut self, id: EntryId, peer: Address) {
        self.roster.linked(self.now, Some(id), peer);
        self.cancel_dials(id);
        self.report_cost(peer);
    }

    fn report_cost(&mut self, peer: Address) {
        if let Some((_, _, port)) = self.link_to(peer) {
            let cost = LinkEvent::AddedCost(self.roster.added_cost(peer));
            self.reports.push_back(Report::Link(port, cost));
        }
    }

    pub(super) fn attempt_ended(&mut self, id: EntryId, peer: Option<Address>, fault: Fault) {
        let duplicate = fault.reason() == Some(Reason::Duplicate);
        if let Some(peer) = peer.filter(|peer| duplicate && self.by_peer.contains_key(peer)) {
            return self.share_link(id, peer);
        }
        let Some((entry, news)) = self.roster.failed(id, peer, fault) else {
            return;
        };
        self.tally.happened(Happened::DialFailed);
        let (spec, fault) = (
            &entry.spec,
            entry.fault.as_ref().unwrap_or(&Fault::NoAnswer),
        );
        match entry.origin {
            Origin::Listed | Origin::Added if news && !duplicate => {
                tracing::warn!("no link with {spec}: {fault}")
            }
            _ => tracing::debug!("no link with {spec}: {fault}"),
        }
        match entry.origin {
            Origin::Healing => self.reports.extend(spec.pin.map(Report::DialFailed)),
            Origin::Discovered(heard) if self.now - heard > DISCOVERY_LIFE => {}
            _ => return,
        }
        self.roster.entries.remove(&id);
    }

    /// Ends the entry's connections that are not links.
    pub(super) fn cancel_dials(&mut self, id: EntryId) {
        let pending = |phase| !matches!(phase, Phase::Up(..) | Phase::Closed);
        for handle in self
            .connections
            .matching(|c| c.entry == Some(id) && pending(c.phase))
        {
            self.end(handle, Fault::Ours(Reason::Unwanted));
        }
    }

    /// Forgets the entries, and closes the links that were dialled for them alone.
    fn forget(&mut self, test: impl Fn(&Entry) -> bool) -> bool {
        let ids = self.roster.matching(test);
        for id in &ids {
            let peer = self
                .roster
                .entries
                .remove(id)
                .and_then(|entry| entry.address);
            self.cancel_dials(*id);
            let Some((handle, member, _)) = peer.and_then(|peer| self.link_to(peer)) else {
                continue;
            };
            let wanted = self
                .roster
                .entries
                .values()
                .any(|e| e.is_linked_to(member.address));
            match member.binding.dialled && !wanted {
                true => self.end(handle, Fault::Ours(Reason::Unwanted)),
                false => self.report_cost(member.address),
            }
        }
        !ids.is_empty()
    }

    /// Adds a peer, or changes the pin or cost of the one at its endpoint.
    fn enter(&mut self, spec: PeerSpec, origin: Origin) {
        let same = |entry: &Entry| entry.origin <= Origin::Added && entry.spec.same_endpoint(&spec);
        self.forget(|entry| same(entry) && spec.pin.is_some_and(|pin| entry.address != Some(pin)));
        let Some(entry) = self.roster.entries.values_mut().find(|entry| same(entry)) else {
            return self.roster.add(self.now, spec, origin);
        };
        (entry.spec, entry.origin) = (spec, origin.min(entry.origin));
        if let Some(peer) = entry.address {
            self.report_cost(peer);
        }
    }

    pub(crate) fn add_peer(&mut self, spec: PeerSpec) -> Result<(), PeerError> {
        if spec.pin == Some(self.identity.address()) {
            return Err(PeerError(format!("{spec} is this node itself")));
        }
        self.enter(spec, Origin::Added);
        self.roster.hurry(self.now);
        Ok(())
    }

    pub(crate) fn remove_peer(&mut self, text: &str) -> Result<(), PeerError> {
        let (spec, address) = (
            text.parse::<PeerSpec>().ok(),
            text.trim().parse::<Address>().ok(),
        );
        let named = |entry: &Entry| {
            spec.as_ref()
                .is_some_and(|spec| spec.same_endpoint(&entry.spec))
                || address.is_some_and(|address| entry.address == Some(address))
        };
        if self.forget(|entry| entry.origin <= Origin::Added && named(entry)) {
            return Ok(());
        }
        let text = mesh_text::escape(text);
        Err(PeerError(
            match address.is_some_and(|peer| self.by_peer.contains_key(&peer)) {
                true => format!(
                    "{text} is not a peer listed here: remove this node there, or shut it out with --allow"
                ),
                false => format!(
                    "{text} is not a peer listed here: `meshctl peers` shows those that are"
                ),
            },
        ))
    }

    /// Replaces the listed peers and the admission. A node that is no longer admitted loses its link.
    pub(crate) fn reconfigure(&mut self, peers: Vec<PeerSpec>, admission: Admission) {
        self.admission = admission;
        for handle in self.connections.matching(|_| true) {
            if let Phase::Admitted(m) | Phase::Contesting(m) | Phase::Up(m, _) =
                self.connections[handle].phase
                && let Err(reason) = self.admission.check(&m.binding, m.hello.proof)
            {
                self.end(handle, Fault::Ours(reason));
            }
        }
        self.forget(|e| {
            e.origin == Origin::Listed && !peers.iter().any(|p| p.same_endpoint(&e.spec))
        });
        for spec in peers {
            self.enter(spec, Origin::Listed);
        }
        self.roster.hurry(self.now);
    }

    /// Takes a beacon from a LAN.
    pub(crate) fn discovered(&mut self, peer: Address, endpoint: SocketAddr) {
        if peer == self.identity.address() || !self.admission.lists(peer) {
            return;
        }
        let spec = PeerSpec::at(peer, canonical(endpoint));
        let mut count = 0;
        for entry in self.roster.entries.values_mut() {
            if let Origin::Discovered(heard) = &mut entry.origin {
                if entry.spec == spec {
                    *heard = self.now;
                    return;
                }
                count += 1;
            }
        }
        match count < MAX_DISCOVERED {
            true => self
                .roster
                .add(self.now, spec, Origin::Discovered(self.now)),
            false => self.tally.happened(Happened::DiscoveryLimit),
        }
    }

    pub(super) fn remember_loss(&mut self, remote: SocketAddr) {
        if self.lost.len() == MAX_LOSSES {
            self.lost.pop_front();
        }
        self.lost.push_back((self.now, remote));
    }

    /// Dials `peer` once for the tree. Either a link to it comes up, or [`Report::DialFailed`] follows.
    pub(crate) fn heal(&mut self, peer: Address, endpoint: SocketAddr) {
        let healing = || {
            self.roster
                .entries
                .values()
                .filter(|e| e.origin == Origin::Healing)
        };
        if self.by_peer.contains_key(&peer) || healing().any(|entry| entry.spec.pin == Some(peer)) {
            return;
        }
        let pipes = self
            .by_peer
            .values()
            .map(|&handle| &self.connections[handle].pipe);
        let suspect = pipes
            .filter(|pipe| pipe.liveness.is_suspect())
            .map(|pipe| pipe.quic.remote_address());
        let lost = self
            .lost
            .iter()
            .rev()
            .filter(|(at, _)| self.now - *at < LOSS_LIFE);
        let allowed =
            self.heal_dial && self.admission.lists(peer) && healing().count() < MAX_HEALING;
        match vet(endpoint, suspect.chain(lost.map(|&(_, remote)| remote))).filter(|_| allowed) {
            Some(endpoint) => {
                self.tally.happened(Happened::HealDial);
                self.roster
                    .add(self.now, PeerSpec::at(peer, endpoint), Origin::Healing);
            }
            None => {
                self.tally.happened(Happened::HealDialRefused);
                self.reports.push_back(Report::DialFailed(peer));
            }
        }
    }

    /// Drops the healing link to `peer`, whichever end dialled, unless it is wanted for another reason.
    pub(crate) fn hang_up(&mut self, peer: Address) {
        self.forget(|entry| entry.origin == Origin::Healing && entry.spec.pin == Some(peer));
        let wanted = self
            .roster
            .entries
            .values()
            .any(|entry| entry.is_linked_to(peer));
        if let Some((handle, member, _)) = self.link_to(peer)
            && member.healed
            && !wanted
        {
            self.end(handle, Fault::Ours(Reason::Unwanted));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_healing_dial_goes_to_this_host_or_wire_only_if_the_dead_link_did() {
        for (offered, dead, dialled) in [
            ("192.0.2.7:1", "192.0.2.1:1", Some("192.0.2.7:1")),
            ("127.0.0.1:2", "[::1]:1", Some("127.0.0.1:2")),
            ("[fe80::7%9]:1", "[fe80::1%2]:1", Some("[fe80::7%2]:1")),
            ("127.0.0.1:2", "192.0.2.1:1", None),
            ("[::ffff:127.0.0.1]:2", "192.0.2.1:1", None),
            ("169.254.0.7:1", "[fe80::1%2]:1", None),
            ("[fe80::7]:1", "127.0.0.1:1", None),
            ("0.0.0.0:1", "127.0.0.1:1", None),
            ("224.0.0.1:1", "192.0.2.1:1", None),
            ("[fd6d::1]:1", "192.0.2.1:1", None),
        ] {
            let vetted = vet(offered.parse().unwrap(), dead.parse().into_iter());
            assert_eq!(
                vetted,
                dialled.map(|text| text.parse().unwrap()),
                "{offered}"
            );
        }
    }
}
