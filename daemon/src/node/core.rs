//! The loop. Each turn reads a batch from every source, runs it through the router, and sends what came of it.
//!
//! A turn is bounded, and the task yields between turns, so no source and no other task is starved.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::Bytes;
use mesh_proto::{Cargo, Channel, Event, Router, Time};
use tokio::sync::mpsc;
use tokio::time::Sleep;

use super::tally::Dropped;
use super::{Notice, SessionPacket};
use crate::link::{Links, Report};
use crate::tun::{self, Ip};

/// Session packets and calls taken in one turn.
const SESSION_BATCH: usize = 128;
const CALL_BATCH: usize = 16;
/// The timer is set this far ahead when nothing is due.
const FAR: Duration = Duration::from_secs(3_600);

pub(super) type Call = Box<dyn FnOnce(&mut Core) + Send>;

pub(super) struct Channels {
    pub(super) calls: mpsc::Receiver<Call>,
    pub(super) from_sessions: mpsc::Receiver<SessionPacket>,
    pub(super) to_sessions: mpsc::Sender<SessionPacket>,
    pub(super) notices: mpsc::Sender<Notice>,
}

pub(crate) struct Core {
    pub(crate) links: Links,
    pub(super) router: Router,
    ip: Option<Ip>,
    channels: Channels,
    calls: Vec<Call>,
    session_packets: Vec<SessionPacket>,
    /// The router's `Time::ZERO`, and the present on both scales.
    origin: Instant,
    now: Instant,
    pub(super) time: Time,
    stopped: bool,
}

impl Core {
    pub(super) fn new(router: Router, links: Links, ip: Option<Ip>, channels: Channels) -> Self {
        let now = Instant::now();
        Self {
            links,
            router,
            ip,
            channels,
            calls: Vec::new(),
            session_packets: Vec::new(),
            origin: now,
            now,
            time: Time::ZERO,
            stopped: false,
        }
    }

    pub(super) async fn run(mut self) {
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        let mut waited = false;
        while !self.stopped {
            poll_fn(|cx| {
                let work = self.poll_work(cx, timer.as_mut());
                waited |= work.is_pending();
                work
            })
            .await;
            // Only a yield lets the runtime look at the descriptors and run the other tasks.
            if !std::mem::take(&mut waited) {
                tokio::task::yield_now().await;
                poll_fn(|cx| Poll::Ready(self.poll_work(cx, timer.as_mut()).is_ready())).await;
            }
            self.turn();
        }
    }

    fn poll_work(&mut self, cx: &mut Context<'_>, mut timer: Pin<&mut Sleep>) -> Poll<()> {
        let channels = &mut self.channels;
        let _ = channels
            .calls
            .poll_recv_many(cx, &mut self.calls, CALL_BATCH);
        let _ =
            (channels.from_sessions).poll_recv_many(cx, &mut self.session_packets, SESSION_BATCH);
        let readable = self.links.poll(cx) | self.ip.as_mut().is_some_and(|ip| ip.poll(cx));
        if readable || !self.calls.is_empty() || !self.session_packets.is_empty() {
            return Poll::Ready(());
        }
        let router = self
            .router
            .poll_timeout()
            .map(|at| self.origin + (at - Time::ZERO));
        let ip = self.ip.as_ref().and_then(Ip::poll_timeout);
        let due = [router, ip, self.links.poll_timeout()]
            .into_iter()
            .flatten()
            .min();
        let due = due.unwrap_or(self.now + FAR);
        if due <= self.now {
            return Poll::Ready(());
        }
        // Setting the timer can cost a system call, so one that is early is left to cause an empty turn.
        let set_for = timer.deadline().into_std();
        if due < set_for || set_for <= self.now {
            timer.as_mut().reset(due.into());
        }
        timer.poll(cx)
    }

    fn read_clock(&mut self) {
        self.now = Instant::now();
        self.time = Time::ZERO + (self.now - self.origin);
        self.links.advance(self.now);
    }

    fn turn(&mut self) {
        self.read_clock();
        // Before the timers, so that answers that came while this node stood still are not missed.
        self.links.receive();
        self.settle();
        self.with_ip(|ip, cx| ip.exchange(cx));
        for packet in self.session_packets.drain(..) {
            self.router.send(
                self.time,
                packet.peer,
                packet.via,
                Cargo::Session,
                0,
                &packet.bytes,
            );
        }
        self.links.handle_timeout();
        if self.router.poll_timeout().is_some_and(|at| at <= self.time) {
            self.router.handle_timeout(self.time);
        }
        self.settle();
        for call in std::mem::take(&mut self.calls) {
            call(self);
            self.settle();
        }
        self.read_clock();
        self.links.flush();
    }

    /// Passes things between the router and the links until neither has any more.
    fn settle(&mut self) {
        loop {
            while let Some(transmit) = self.router.poll_transmit() {
                self.links.send(transmit);
            }
            if let Some(event) = self.router.poll_event() {
                self.handle_event(event);
            } else if let Some(report) = self.links.poll_report() {
                self.handle_report(report);
            } else {
                return self.with_ip(|ip, cx| ip.flush(cx));
            }
        }
    }

    fn handle_report(&mut self, report: Report) {
        match report {
            Report::Link(port, event) => self.router.handle_link(self.time, port, event),
            Report::DialFailed(peer) => self.router.dial_failed(self.time, peer),
            Report::Frame(port, channel, bytes) => {
                let result = self.router.handle_frame(self.time, port, channel, bytes);
                if result.is_err() && channel == Channel::Control {
                    self.links.reject(port);
                }
            }
        }
    }

    fn handle_event(&mut self, event: Event) {
        match event {
            Event::Delivered {
                cargo: Cargo::Ip, ..
            } if self.ip.is_none() => {
                self.links.tally.dropped(Dropped::IpUnroutable);
            }
            Event::Delivered {
                source,
                cargo: Cargo::Ip,
                payload,
                ..
            } => {
                self.with_ip(|ip, cx| ip.receive(cx, source, &payload));
            }
            Event::Delivered {
                source,
                via,
                payload,
                ..
            } => {
                // A copy, so that a waiting packet does not hold on to the whole batch that it came in.
                let bytes = Bytes::copy_from_slice(&payload);
                let packet = SessionPacket {
                    peer: source,
                    via,
                    bytes,
                };
                if self.channels.to_sessions.try_send(packet).is_err() {
                    self.links.tally.dropped(Dropped::SessionBacklog);
                }
            }
            Event::Dial { peer, endpoint } => self.links.heal(peer, endpoint),
            Event::HangUp { peer } => self.links.hang_up(peer),
            event => {
                if let Event::Unreachable { target } = event {
                    self.with_ip(|ip, cx| ip.unreachable(cx, target));
                }
                // Whoever waits for a notice has a timeout, and asks again.
                let _ = self.channels.notices.try_send(Notice::Router(event));
            }
        }
    }

    /// Runs `f`, if there is an IP interface.
    pub(super) fn with_ip(&mut self, f: impl FnOnce(&mut Ip, &mut tun::Context<'_>)) {
        if let Some(ip) = &mut self.ip {
            let mut cx = tun::Context {
                now: self.now,
                time: self.time,
                router: &mut self.router,
                tally: &mut self.links.tally,
                notices: &self.channels.notices,
            };
            f(ip, &mut cx);
        }
    }

    pub(super) fn stop(&mut self) {
        self.links.say_goodbye();
        self.stopped = true;
    }
}
