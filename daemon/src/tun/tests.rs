//! The IP interface against a member that replays and alters packets, which no real daemon can be made to do.

use std::process::Command;
use std::time::Duration;

use mesh_proto::{Cargo, Config, Via};
use nix::sched::{CloneFlags, unshare};
use tokio::time::{sleep, timeout};

use crate::identity::Identity;
use crate::link::Admission;
use crate::node::{self, Node, Settings, TunSettings};

const SECRET: [u8; 32] = [7; 32];
/// Packet 2 of the dialler's epoch 1 under `SECRET`, sealed as `docs/ip.md` says by another implementation.
const RECORDED: &[u8] = b"\xaa\x56\xc7\x52\x00\x00\x00\x01\x00\x00\x00\x02\
    \xcd\x10\xda\x36\xf3\x33\x58\x8e\xf5\xf5\x00\x93\x20\
    \x4f\x0b\x7e\x87\x9e\x23\x0d\x64\x15\x94\xa6\xe7\x8a\x22\x09\x6c";

fn start(identity: &Identity, peers: &[&str], tun: Option<&str>) -> Node {
    let settings = Settings {
        router: Config::new(identity.address(), [0; 32]),
        listen: peers
            .is_empty()
            .then_some(([127, 0, 0, 1], 7000).into())
            .into_iter()
            .collect(),
        peers: peers.iter().map(|peer| peer.parse().unwrap()).collect(),
        admission: Admission::default(),
        discover: Vec::new(),
        heal_dial: false,
        tun: tun.map(|name| TunSettings {
            name: name.into(),
            mtu: None,
        }),
    };
    node::start(settings, identity).unwrap()
}

async fn wait_until(holds: impl AsyncFn() -> bool) {
    let held = async {
        while !holds().await {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(Duration::from_secs(40), held).await.unwrap();
}

#[tokio::test]
#[ignore = "needs root"]
async fn a_replayed_or_altered_packet_is_dropped_and_counted() {
    unshare(CloneFlags::CLONE_NEWNET).unwrap();
    assert!(
        Command::new("ip")
            .args(["link", "set", "lo", "up"])
            .status()
            .unwrap()
            .success()
    );
    let [receiver, sender] = [1, 2].map(|byte| Identity::from_seed(&[byte; 32]).unwrap());
    let (node, member) = (
        start(&receiver, &[], Some("mesh0")),
        start(&sender, &["127.0.0.1:7000"], None),
    );
    let (target, source) = (receiver.address(), sender.address());
    wait_until(async || {
        member
            .handle
            .with_router(|router, _| router.ring().successor)
            .await
            == target
    })
    .await;
    node.handle.session_opened(source, false, SECRET).await;

    let mut altered = RECORDED.to_vec();
    altered[20] ^= 1;
    for packet in [altered, RECORDED.into(), RECORDED.into()] {
        let sent = member.handle.with_router(move |router, now| {
            router.send(now, target, Via::Ring, Cargo::Ip, 0, &packet)
        });
        sent.await;
    }
    wait_until(async || {
        node.handle
            .stats()
            .await
            .drops
            .contains(&("ip_replayed", 1))
    })
    .await;
    let stats = node.handle.stats().await;
    assert!(stats.drops.contains(&("ip_altered", 1)));
    assert_eq!(stats.ip_received, 1);
}
