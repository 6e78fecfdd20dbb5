//! A UDP relay that stands for the cable between two daemons, so that a test can cut it or make it lossy without root.

use std::net::{SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::thread;
use std::time::Duration;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::daemon::free_endpoint;

/// How soon the relay's thread notices that the wire was dropped.
const WAKE: Duration = Duration::from_millis(200);

/// Leads one dialler to one listener, until dropped.
pub struct Wire {
    endpoint: SocketAddr,
    loss_percent: Arc<AtomicU32>,
}

impl Wire {
    /// A faultless wire to the daemon that listens on `listener`.
    pub fn to(listener: &str) -> Self {
        let (listener, endpoint): (SocketAddr, _) = (listener.parse().unwrap(), free_endpoint());
        let socket = UdpSocket::bind(endpoint).unwrap();
        socket.set_read_timeout(Some(WAKE)).unwrap();
        let loss_percent = Arc::new(AtomicU32::new(0));
        let loss = Arc::downgrade(&loss_percent);
        thread::spawn(move || {
            let mut rng = ChaCha8Rng::seed_from_u64(endpoint.port().into());
            let (mut packet, mut dialler) = (vec![0; u16::MAX.into()], None);
            while let Some(loss) = loss.upgrade() {
                let Ok((length, from)) = socket.recv_from(&mut packet) else {
                    continue;
                };
                let to = if from == listener {
                    dialler
                } else {
                    dialler = Some(from);
                    Some(listener)
                };
                if let Some(to) =
                    to.filter(|_| !rng.random_ratio(loss.load(Ordering::Relaxed), 100))
                {
                    let _ = socket.send_to(&packet[..length], to);
                }
            }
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
