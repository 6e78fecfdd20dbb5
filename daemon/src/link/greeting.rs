//! How a connection becomes a link, and how it ends.
//!
//! The dialler sends its hello first, so a stranger who dials learns nothing that depends on the secret. Then
//! the end with the lower address alone chooses which connection the pair keeps, so the two never disagree.
//! A newcomer never displaces a link that still answers: that is what tells a restart from a cloned key.

use std::net::SocketAddr;

use mesh_proto::{Address, Channel, LinkEvent};
use quinn_proto::ConnectionHandle;

use super::admission::Binding;
use super::fault::{Fault, Reason};
use super::round_trip::RoundTrip;
use super::table::{Links, Member, Phase, Report, Slot};
use super::wire::{Frame, Hello};
use crate::identity;
use crate::node::tally::Happened;

impl Links {
    /// Takes the connection as far as the frames received allow. An error is the reason to close it.
    pub(super) fn read_frames(&mut self, handle: ConnectionHandle) -> Result<(), Reason> {
        if let Phase::Handshaking = self.connections[handle].phase {
            self.finish_handshake(handle)?;
        }
        loop {
            let connection = &mut self.connections[handle];
            if let Phase::Handshaking | Phase::Contesting(_) | Phase::Closed = connection.phase {
                return Ok(());
            }
            let Some(frame) = connection
                .pipe
                .next_frame()
                .map_err(|_| Reason::Malformed)?
            else {
                return Ok(());
            };
            match (connection.phase, frame) {
                (Phase::Greeting(binding), Frame::Hello(hello)) => {
                    self.admit(handle, binding, hello)?
                }
                (Phase::Admitted(member), Frame::Keep) => self.propose(handle, member)?,
                (Phase::Up(_, port), Frame::Routing(frame)) => {
                    self.reports
                        .push_back(Report::Frame(port, Channel::Control, frame));
                }
                _ => return Err(Reason::Malformed),
            }
        }
    }

    fn finish_handshake(&mut self, handle: ConnectionHandle) -> Result<(), Reason> {
        let quic = &self.connections[handle].pipe.quic;
        if quic.is_handshaking() || quic.is_closed() {
            return Ok(());
        }
        let session = quic.crypto_session();
        let mut binding = Binding {
            exported: [0; 32],
            own_key: *self.identity.public_key(),
            peer_key: identity::peer_key(session.peer_identity()).ok_or(Reason::Malformed)?,
            dialled: quic.side().is_client(),
        };
        session
            .export_keying_material(&mut binding.exported, Binding::LABEL, &[])
            .map_err(|_| Reason::Malformed)?;
        let listed = self.admission.lists(binding.peer()) || binding.peer_key == binding.own_key;
        // QUIC carries the reason for a refusal only once the dialler knows that the handshake is done.
        if !listed && binding.dialled && quic.stats().frame_rx.handshake_done == 0 {
            return Ok(());
        }
        self.connections[handle].phase = Phase::Greeting(binding);
        if !listed {
            return Err(Reason::NotAllowed);
        }
        if binding.dialled {
            self.send_hello(handle, &binding);
        }
        Ok(())
    }

    fn dialled_to_heal(&self, handle: ConnectionHandle) -> bool {
        self.connections[handle]
            .entry
            .is_some_and(|id| self.roster.is_healing(id))
    }

    fn send_hello(&mut self, handle: ConnectionHandle, binding: &Binding) {
        let hello = Hello {
            instance: self.instance,
            proof: self.admission.prove(binding),
            healing: self.dialled_to_heal(handle),
            shareable: self.heal_dial,
        };
        self.connections[handle]
            .pipe
            .send_frame(&Frame::Hello(hello));
    }

    fn admit(
        &mut self,
        handle: ConnectionHandle,
        binding: Binding,
        hello: Hello,
    ) -> Result<(), Reason> {
        if binding.peer_key == binding.own_key {
            let itself = hello.instance == self.instance;
            return Err(if itself {
                Reason::Itself
            } else {
                Reason::ClonedKey
            });
        }
        self.admission.check(&binding, hello.proof)?;
        if hello.proof.is_some() && self.admission.secret.is_none() {
            return Err(Reason::SecretUnexpected);
        }
        if !binding.dialled {
            self.send_hello(handle, &binding);
        }
        let member = Member {
            address: binding.peer(),
            binding,
            hello,
            healed: hello.healing || self.dialled_to_heal(handle),
        };
        self.connections[handle].phase = Phase::Admitted(member);
        match self.chooses(&member) {
            true => self.propose(handle, member),
            false => Ok(()),
        }
    }

    fn chooses(&self, member: &Member) -> bool {
        self.identity.address() < member.address
    }

    /// Makes the connection the link to its peer, unless another may have the better claim.
    fn propose(&mut self, handle: ConnectionHandle, member: Member) -> Result<(), Reason> {
        if let Some((incumbent, other, _)) = self.link_to(member.address) {
            let given_up = !self.chooses(&member) && other.hello.instance == member.hello.instance;
            if !given_up && !self.connections[incumbent].pipe.liveness.is_suspect() {
                let now = self.now;
                self.touch(incumbent).pipe.probe(now);
                self.connections[handle].phase = Phase::Contesting(member);
                self.contesting.push(handle);
                return Ok(());
            }
            self.close(incumbent, Fault::Ours(Reason::Duplicate));
        }
        self.promote(handle, member)
    }

    fn take_contesting(&mut self, peer: Address) -> Option<(ConnectionHandle, Member)> {
        let (index, member) = self
            .contesting
            .iter()
            .enumerate()
            .find_map(|(index, &handle)| match self.connections[handle].phase {
                Phase::Contesting(member) if member.address == peer => Some((index, member)),
                _ => None,
            })?;
        Some((self.contesting.remove(index), member))
    }

    /// The link has answered, so those that wait to replace it lose.
    pub(super) fn uphold(&mut self, incumbent: &Member) {
        while let Some((handle, member)) = self.take_contesting(incumbent.address) {
            let same = member.hello.instance == incumbent.hello.instance;
            let reason = if same {
                Reason::Duplicate
            } else {
                Reason::ClonedKey
            };
            self.end(handle, Fault::Ours(reason));
        }
    }

    /// The link to `peer` is suspect or gone, so one that waits to replace it wins.
    pub(super) fn reopen_contest(&mut self, peer: Address) {
        if let Some((handle, member)) = self.take_contesting(peer) {
            match self.propose(handle, member) {
                Ok(()) => self.serve(handle),
                Err(reason) => self.end(handle, Fault::Ours(reason)),
            }
        }
    }

    fn promote(&mut self, handle: ConnectionHandle, member: Member) -> Result<(), Reason> {
        let port = self.take_port(handle).ok_or(Reason::Full)?;
        let (now, peer, chooses) = (self.now, member.address, self.chooses(&member));
        let connection = self.touch(handle);
        connection.phase = Phase::Up(member, port);
        connection.pipe.trust();
        if chooses {
            connection.pipe.send_frame(&Frame::Keep);
        }
        let quic = &connection.pipe.quic;
        connection.round_trip = RoundTrip::new(now);
        connection
            .round_trip
            .update(now, quic.min_rtt(), quic.rtt());
        let (rtt, remote, entry) = (
            connection.round_trip.reported(),
            quic.remote_address(),
            connection.entry,
        );
        tracing::info!("link to {peer} at {remote} is up");
        self.tally.happened(Happened::Up);
        self.by_peer.insert(peer, handle);
        self.refusals.forget(peer, remote);
        self.roster.linked(now, entry, peer);
        let up = LinkEvent::Up {
            peer,
            rtt,
            added_cost: self.roster.added_cost(peer),
            endpoint: (self.heal_dial && member.hello.shareable).then_some(remote),
            healed: member.healed,
        };
        self.reports.push_back(Report::Link(port, up));
        if let Some(entry) = entry {
            self.cancel_dials(entry);
        }
        Ok(())
    }

    /// Closes the connection, and lets any that waited for its place have it.
    pub(super) fn end(&mut self, handle: ConnectionHandle, fault: Fault) {
        if let Some(peer) = self.close(handle, fault) {
            self.reopen_contest(peer);
        }
    }

    /// Gives the peer, if the connection was a link.
    fn close(&mut self, handle: ConnectionHandle, fault: Fault) -> Option<Address> {
        let now = self.now;
        let connection = self.touch(handle);
        let (remote, entry) = (connection.pipe.quic.remote_address(), connection.entry);
        let phase = std::mem::replace(&mut connection.phase, Phase::Closed);
        connection
            .pipe
            .close(now, fault.reason().unwrap_or(Reason::Silent));
        let peer = match phase {
            Phase::Closed => return None,
            Phase::Handshaking => {
                identity::peer_address(connection.pipe.quic.crypto_session().peer_identity())
            }
            Phase::Greeting(binding) => Some(binding.peer()),
            Phase::Admitted(member) | Phase::Contesting(member) | Phase::Up(member, _) => {
                Some(member.address)
            }
        };
        self.contesting.retain(|&other| other != handle);
        let admitted = !matches!(phase, Phase::Handshaking | Phase::Greeting(_));
        self.count(&fault, peer, admitted || entry.is_some());
        if let Phase::Up(member, port) = phase {
            tracing::info!("link to {} at {remote} is down: {fault}", member.address);
            let dead = fault == Fault::Ours(Reason::Silent);
            self.tally.happened(if dead {
                Happened::Dead
            } else {
                Happened::Closed
            });
            self.ports[usize::from(port.0)] = Slot::Closing;
            self.by_peer.remove(&member.address);
            self.remember_loss(remote);
            self.roster.unlinked(now, member.address, &fault);
            let event = match fault.reason() {
                Some(Reason::Unwanted | Reason::NotAllowed) => LinkEvent::Removed,
                _ => LinkEvent::Down,
            };
            self.reports.push_back(Report::Link(port, event));
            return peer;
        }
        match entry {
            Some(entry) => self.attempt_ended(entry, peer, fault),
            None => self.note_refusal(peer, remote, fault),
        }
        None
    }

    fn count(&mut self, fault: &Fault, peer: Option<Address>, believed: bool) {
        let (what, cloned) = match fault {
            Fault::Ours(Reason::Malformed) => (Happened::Malformed, None),
            Fault::Ours(Reason::Backlog) => (Happened::Backlog, None),
            Fault::Ours(Reason::Full) => (Happened::LinkLimit, None),
            Fault::Ours(Reason::ClonedKey) => (Happened::ClonedKey, peer),
            // Anyone can say so, but only a node that this one chose to dial or admit is believed.
            Fault::Theirs(Reason::ClonedKey) if believed => {
                (Happened::ClonedKey, Some(self.identity.address()))
            }
            _ => return,
        };
        self.tally.happened(what);
        if let Some(address) = cloned {
            self.refusals.cloned(self.now, address);
        }
    }

    /// Keeps for `meshctl peers` why a node that dialled got no link, unless that is of no interest.
    pub(super) fn note_refusal(&mut self, peer: Option<Address>, remote: SocketAddr, fault: Fault) {
        use Reason::{Duplicate, Itself, Silent, Stopping, Unwanted};
        let routine = |reason| matches!(reason, Stopping | Unwanted | Duplicate | Silent | Itself);
        if fault == Fault::Version || fault.reason().is_some_and(|reason| !routine(reason)) {
            self.tally.happened(Happened::Refused);
            self.refusals.add(self.now, peer, remote, fault);
        }
    }
}
