//! One node among neighbours that say anything that decodes.

use std::net::SocketAddr;
use std::time::Duration;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::helper::{Role, Seat, Span};
use super::label::{Key, Label};
use super::message::{
    Attach, Bequest, Change, Claim, Contact, Hello, Lead, Message, Offer, Portion,
};
use super::section::{Cursor, join};
use super::{Tree, TreeConfig};
use crate::links::Links;
use crate::outbox::Outbox;
use crate::scheme::{Context, Forward, Heading, Scheme};
use crate::{Address, LinkEvent, Port, Time};

const PORTS: u16 = 4;

fn node(number: u16) -> Address {
    Address::from_position(u128::from(number) << 100)
}

/// Draws from few values, so that its lies often fit together, and from the extremes.
struct Liar(ChaCha8Rng);

impl Liar {
    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.0).unwrap()
    }

    fn maybe<T>(&mut self, make: impl FnOnce(&mut Self) -> T) -> Option<T> {
        self.0.random_bool(0.9).then(|| make(self))
    }

    fn node(&mut self) -> Address {
        node(self.0.random_range(0..PORTS + 2))
    }

    fn root(&mut self) -> Address {
        let other = self.maybe(|_| node(PORTS + 1));
        other.unwrap_or_else(|| self.node())
    }

    fn number(&mut self) -> Key {
        self.pick(&[0, 0, 0, 1, 1, 1, 2, 3, 1 << 31, u32::MAX])
    }

    fn role(&mut self) -> Role {
        self.pick(&[Role::Own, Role::Helper])
    }

    fn label(&mut self) -> Label {
        let mut label = Label::root(self.root());
        for _ in 0..self.0.random_range(0..3) {
            label = label.child(self.number(), self.number()).unwrap_or(label);
        }
        let mut bytes = label.as_bytes().to_vec();
        if self.0.random_bool(0.1) {
            bytes.resize(self.pick(&[0, 3, 4, 12, 255, 256]), self.0.random());
        }
        postcard::from_bytes(&postcard::to_stdvec(&bytes).unwrap()).unwrap()
    }

    fn contact(&mut self) -> Contact {
        Contact {
            node: self.node(),
            endpoint: self.maybe(|_| SocketAddr::from(([127, 0, 0, 1], 1))),
        }
    }

    fn lead(&mut self) -> Lead {
        Lead {
            contact: self.contact(),
            standby: self.maybe(Self::contact),
        }
    }

    fn change(&mut self) -> Change {
        match self.0.random_range(0..12) {
            0 => Change::Withdraw,
            1 | 2 => Change::Release,
            3 => Change::Claim(Claim::Stranger),
            4 | 5 => Change::Claim(Claim::Child(self.maybe(Self::number))),
            6 => Change::Key(self.maybe(Self::number)),
            7 | 8 => Change::Label(self.label()),
            _ => Change::Offer(Offer {
                standing: self.pick(&[0, 9, 9, 9, 9, u8::MAX]),
                root: self.root(),
                cost: self.pick(&[0, 1, 1, 2, u64::MAX - 1, u64::MAX]),
            }),
        }
    }

    fn bequest(&mut self) -> Bequest {
        if self.0.random_bool(0.3) {
            let (role, to) = (self.role(), self.node());
            return Bequest::Move { role, to };
        }
        Bequest::Helper {
            span: Span {
                node: self.node(),
                label: self.label(),
                split: self.number(),
            },
            above: self.maybe(|liar| Seat {
                node: liar.node(),
                role: liar.role(),
            }),
            foster: self.maybe(Self::node),
        }
    }

    fn message(&mut self) -> Message {
        match self.0.random_range(0..40) {
            0 => Message::Reform,
            1 => Message::Warn(self.node()),
            2 => Message::Move {
                dead: self.node(),
                role: self.role(),
                to: self.contact(),
            },
            3..7 => Message::Attach(Attach {
                dead: self.node(),
                from: self.role(),
                to: self.role(),
                label: self.label(),
            }),
            7..12 => Message::Attached(self.role()),
            12..18 => Message::Hello(Hello {
                trees: self.pick(&[0, 1, 2, 2, u8::MAX]),
                settled: self.0.random(),
                flaps: self.pick(&[0, 1, u8::MAX]),
                dialable: self.0.random(),
            }),
            18..26 => Message::Will(self.maybe(|liar| {
                let leads = liar.pick(&[0, 1, 2, 3, 9]);
                Box::new(Portion {
                    bequest: liar.maybe(Self::bequest),
                    leads: (0..leads).map(|_| liar.lead()).collect(),
                })
            })),
            _ => {
                let changes = (0..4).map(|_| (self.pick(&[0, 0, 0, 1, u8::MAX]), self.change()));
                Message::Update(changes.collect())
            }
        }
    }

    fn section(&mut self) -> Vec<u8> {
        let mut cursor = Cursor::START.encode();
        cursor[self.pick(&[0, 0, 1, 8])] = self.0.random_range(0..6);
        let labels = [self.label(), self.label()];
        let mut section = join(labels.iter().map(Label::as_bytes), cursor.to_vec());
        section.truncate(self.pick(&[5, 12, 999, 999, 999, 999]));
        section
    }

    fn link_event(&mut self, links: &Links, port: Port) -> LinkEvent {
        let up = LinkEvent::Up {
            peer: node(port.0),
            rtt: Duration::ZERO,
            added_cost: 0,
            endpoint: self.contact().endpoint,
            healed: self.0.random(),
        };
        let change = self.pick(&[
            LinkEvent::Suspect,
            LinkEvent::Cleared,
            LinkEvent::Down,
            LinkEvent::Removed,
        ]);
        links.get(port).map_or(up, |_| change)
    }
}

/// Gives the tree as the lies leave it.
fn endure_lies(seed: u64) -> Tree {
    let mut liar = Liar(ChaCha8Rng::seed_from_u64(seed));
    let (mut now, mut links, mut tree) = (Time::ZERO, Links::new(false), None);
    for _ in 0..2000 {
        let port = Port(liar.0.random_range(0..PORTS));
        now = now + Duration::from_millis(liar.pick(&[0, 0, 1, 5, 5, 5, 50, 300]));
        let mut change = None;
        if links.get(port).is_none() || liar.0.random_bool(0.03) {
            change = links.apply(port, liar.link_event(&links, port));
            if links.propose(port).is_some() {
                change = links.agree(port, Some(liar.number()));
            }
        }
        let cx = &mut Context {
            now,
            me: node(PORTS),
            links: &links,
            rng: &mut liar.0.clone(),
            out: &mut Outbox::default(),
        };
        let tree = tree.get_or_insert_with(|| Tree::new(cx, TreeConfig::default()));
        match change {
            Some((change, link)) => tree.handle_link(cx, change, &link),
            None if liar.0.random_bool(0.1) => tree.handle_post(cx, liar.node(), liar.message()),
            None => tree.handle_message(cx, port, liar.message()),
        }
        tree.dial_failed(cx, liar.node());
        let heading = Heading {
            target: node(liar.pick(&[0, 1, PORTS + 1])),
            arrived: Some(port),
        };
        tree.next_hop(cx, &heading, &mut liar.section());
        tree.handle_timeout(cx);
        assert!(tree.poll_timeout().is_none_or(|at| at > now), "seed {seed}");
        assert!(tree.entries() <= tree.trees.len() * usize::from(PORTS));
        assert!(tree.snapshot(&links).will.len() <= usize::from(PORTS));
    }
    tree.unwrap()
}

#[test]
fn no_message_panics_or_sets_a_timer_spinning() {
    let heals = |seed| endure_lies(seed).healing.heals;
    // Few seeds get that far, so go on until one has.
    let healed = (0..60).map(heals).sum::<u64>() > 0 || (60..2000).any(|seed| heals(seed) > 0);
    assert!(healed, "the lies never got as far as a heal");
}
