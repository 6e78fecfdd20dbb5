//! Many daemons, linked as a graph says.

use std::net::Ipv6Addr;
use std::ops::{Deref, DerefMut};

use crate::{Daemon, Launch, wait_until};

/// Daemons, by their number in the graph.
pub struct Mesh(pub Vec<Daemon>);

impl Mesh {
    /// Starts `nodes` daemons at once, each with its own further `flags`, and waits until they answer.
    /// The first node of each link dials the second.
    pub fn start(
        nodes: usize,
        links: &[(usize, usize)],
        flags: impl Fn(usize) -> Vec<String>,
    ) -> Self {
        let mut launches: Vec<_> = (0..nodes).map(|_| Launch::new(&[])).collect();
        for (node, launch) in launches.iter_mut().enumerate() {
            launch.flags = flags(node);
        }
        for &(from, to) in links {
            let peer = launches[to].endpoint();
            launches[from].flags.extend(["--peer".into(), peer]);
        }
        let mut daemons: Vec<_> = launches.into_iter().map(Launch::spawn).collect();
        daemons.iter_mut().for_each(Daemon::wait_until_ready);
        Self(daemons)
    }

    /// As [`Mesh::start`], and waits until every link is up and the nodes form one ring.
    pub fn settled(
        nodes: usize,
        links: &[(usize, usize)],
        flags: impl Fn(usize) -> Vec<String>,
    ) -> Self {
        let mesh = Self::start(nodes, links, flags);
        for (node, daemon) in mesh.iter().enumerate() {
            daemon.wait_for_links(
                links
                    .iter()
                    .filter(|&&(a, b)| a == node || b == node)
                    .count(),
            );
        }
        mesh.wait_for_ring();
        mesh
    }

    /// A settled line of daemons named `n0`, `n1` and so on.
    pub fn line(nodes: usize) -> Self {
        let links: Vec<_> = (1..nodes).map(|node| (node, node - 1)).collect();
        Self::settled(nodes, &links, |node| vec![format!("--name=n{node}")])
    }

    /// Waits until each daemon's ring neighbours are the next and the last by address.
    #[track_caller]
    pub fn wait_for_ring(&self) {
        let mut order: Vec<_> = self.iter().collect();
        order.sort_by_key(|daemon| daemon.address.parse::<Ipv6Addr>().unwrap());
        let at = |place: usize| &order[place % order.len()].address;
        wait_until("one ring", || {
            order.iter().enumerate().all(|(place, daemon)| {
                let ring = daemon.json(&["ring"]);
                ring["successor"] == *at(place + 1)
                    && ring["predecessor"] == *at(place + order.len() - 1)
            })
        });
    }

    /// The number of the daemon with this address.
    #[track_caller]
    pub fn number(&self, address: &str) -> usize {
        self.iter()
            .position(|daemon| daemon.address == address)
            .unwrap()
    }
}

impl Deref for Mesh {
    type Target = [Daemon];

    fn deref(&self) -> &[Daemon] {
        &self.0
    }
}

impl DerefMut for Mesh {
    fn deref_mut(&mut self) -> &mut [Daemon] {
        &mut self.0
    }
}
