//! A running node against peers that no `meshd` of this version would be.

use std::net::SocketAddr;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use quinn::{Connection, ConnectionError, Endpoint};
use tokio::time::{sleep, timeout};

use super::Admission;
use super::fault::Reason;
use super::wire::{ALPN, Frame, Hello};
use crate::identity::{Identity, SERVER_NAME};
use crate::node::{self, Handle, Node, Peer, PeerState, Settings};

const PATIENCE: Duration = Duration::from_secs(40);

fn loopback() -> SocketAddr {
    ([127, 0, 0, 1], 0).into()
}

/// Identities in the order of their addresses.
fn identities() -> [Identity; 3] {
    let mut all = [1, 2, 3].map(|byte| Identity::from_seed(&[byte; 32]).unwrap());
    all.sort_by_key(Identity::address);
    all
}

async fn start(identity: &Identity, peer: Option<SocketAddr>) -> (Node, SocketAddr) {
    let settings = Settings {
        router: mesh_proto::Config::new(identity.address(), [0; 32]),
        listen: vec![loopback()],
        peers: peer
            .iter()
            .map(|peer| peer.to_string().parse().unwrap())
            .collect(),
        admission: Admission::default(),
        discover: Vec::new(),
        heal_dial: false,
        tun: None,
    };
    let node = node::start(settings, identity).unwrap();
    let listening = node.handle.stats().await.listening[0];
    (node, listening)
}

async fn wait_for_peer(node: &Handle, test: impl Fn(&Peer) -> bool) {
    let found = async {
        while !node.peers().await.iter().any(&test) {
            sleep(Duration::from_millis(10)).await;
        }
    };
    timeout(PATIENCE, found).await.unwrap();
}

async fn dial(
    identity: &Identity,
    alpn: &[u8],
    node: SocketAddr,
) -> Result<Connection, ConnectionError> {
    let (endpoint, config) = (
        Endpoint::client(loopback()).unwrap(),
        identity.client_config(alpn, None),
    );
    endpoint
        .connect_with(config, node, SERVER_NAME)
        .unwrap()
        .await
}

#[tokio::test]
async fn another_version_is_named_whichever_end_dials() {
    let [ours, later, _] = identities();
    let differs = |peer: &Peer| {
        peer.error
            .as_ref()
            .is_some_and(|error| error.contains("versions differ"))
    };
    let (listener, at) = start(&ours, None).await;
    assert!(dial(&later, b"mesh-link/2", at).await.is_err());
    wait_for_peer(&listener.handle, differs).await;

    let server = Endpoint::server(later.server_config(b"mesh-link/2"), loopback()).unwrap();
    let (dialler, _) = start(&ours, server.local_addr().ok()).await;
    assert!(server.accept().await.unwrap().await.is_err());
    wait_for_peer(&dialler.handle, differs).await;
}

#[tokio::test]
async fn a_malformed_or_early_frame_is_counted_and_costs_only_its_own_link() {
    let [ours, sound, faulty] = identities();
    let (node, at) = start(&ours, None).await;
    let _neighbour = start(&sound, Some(at)).await;
    let is_up = |peer: &Peer| peer.address == Some(sound.address()) && peer.state == PeerState::Up;
    wait_for_peer(&node.handle, is_up).await;
    let hello = Frame::Hello(Hello {
        instance: [0; 8],
        proof: None,
        healing: false,
        shareable: false,
    });
    let routing = |bytes| Frame::Routing(Bytes::from_static(bytes));
    for frames in [
        vec![routing(b"\0\0\x01")],
        vec![hello.clone(), routing(b"")],
        vec![hello.clone(), hello],
    ] {
        let mut bytes = BytesMut::new();
        frames.iter().for_each(|frame| frame.encode(&mut bytes));
        let connection = dial(&faulty, ALPN, at).await.unwrap();
        let mut stream = connection.open_uni().await.unwrap();
        stream.write_all(&bytes).await.unwrap();
        let end = timeout(PATIENCE, connection.closed()).await.unwrap();
        assert!(
            matches!(end, ConnectionError::ApplicationClosed(close) if close.error_code == Reason::Malformed.code())
        );
    }
    assert!(
        node.handle
            .stats()
            .await
            .link_events
            .contains(&("malformed", 3))
    );
    assert!(node.handle.peers().await.iter().any(is_up));
}
