//! A UDP relay that stands for the cable to a daemon, so that a test can cut it or make it lossy without root.
//!
//! Like a NAT, it gives each dialler a port of its own, on which only the listener is heard. So a third node that
//! learns of either end, and dials it to heal, cannot disturb the link.

use std::collections::HashMap;
use std::net::{SocketAddr, UdpSocket};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Weak};
use std::thread;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::daemon::free_endpoint;

/// How soon the relay's threads notice that the wire was dropped.
const WAKE: Duration = Duration::from_secs(2);

/// Leads to one listener, until dropped.
pub struct Wire {
    endpoint: SocketAddr,
    loss_percent: Arc<AtomicU32>,
}

impl Wire {
    /// A faultless wire to the daemon that listens on `listener`.
    pub fn to(listener: &str) -> Self {
        let (listener, endpoint): (SocketAddr, _) = (listener.parse().unwrap(), free_endpoint());
        let front = Arc::new(UdpSocket::bind(endpoint).unwrap());
        let loss_percent = Arc::new(AtomicU32::new(0));
        let (loss, mut backs) = (Arc::downgrade(&loss_percent), HashMap::new());
        relay(front.clone(), loss.clone(), move |packet, dialler| {
            let back = backs.entry(dialler).or_insert_with(|| {
                let back = Arc::new(UdpSocket::bind(free_endpoint()).unwrap());
                back.connect(listener).unwrap();
                let front = front.clone();
                relay(back.clone(), loss.clone(), move |packet, _| {
                    let _ = front.send_to(packet, dialler);
                });
                back
            });
            let _ = back.send(packet);
        });
        Self {
            endpoint,
            loss_percent,
        }
    }

    /// What the dialler gives as its `--peer`.
    pub fn endpoint(&self) -> String {
        self.endpoint.to_string()
    }

    /// Drops this share of the packets in each direction. 100 cuts the wire.
    pub fn set_loss(&self, percent: u32) {
        self.loss_percent.store(percent, Ordering::Relaxed);
    }
}

/// Starts a thread that hands `pass` each packet on `socket` that is not lost, with its source.
fn relay(
    socket: Arc<UdpSocket>,
    loss_percent: Weak<AtomicU32>,
    mut pass: impl FnMut(&[u8], SocketAddr) + Send + 'static,
) {
    socket.set_read_timeout(Some(WAKE)).unwrap();
    let mut rng = ChaCha8Rng::seed_from_u64(socket.local_addr().unwrap().port().into());
    let mut packet = vec![0; u16::MAX.into()];
    thread::spawn(move || {
        while loss_percent.strong_count() > 0 {
            if let Ok((length, from)) = socket.recv_from(&mut packet)
                && let Some(loss) = loss_percent.upgrade()
                && !rng.random_ratio(loss.load(Ordering::Relaxed), 100)
            {
                pass(&packet[..length], from);
            }
        }
    });
}
