//! Hears from the kernel that this host's addresses have changed, so that idle links need not wait for a
//! keep-alive to find out.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use nix::libc::{RTMGRP_IPV4_IFADDR, RTMGRP_IPV6_IFADDR};
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType,
};

use crate::node::{Handle, watched};

/// Routes follow an address by a moment, and a burst of changes should count as one.
const SETTLE: Duration = Duration::from_millis(500);

pub(crate) async fn addresses(handle: Handle) {
    if let Err(error) = watch(handle).await {
        tracing::debug!("cannot watch this host's addresses: {error}");
    }
}

async fn watch(handle: Handle) -> io::Result<()> {
    let flags = SockFlag::SOCK_NONBLOCK | SockFlag::SOCK_CLOEXEC;
    let netlink = socket::socket(
        AddressFamily::Netlink,
        SockType::Raw,
        flags,
        SockProtocol::NetlinkRoute,
    )?;
    let groups = (RTMGRP_IPV4_IFADDR | RTMGRP_IPV6_IFADDR) as u32;
    socket::bind(netlink.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
    let netlink = watched::register(netlink)?;
    loop {
        let mut ready = netlink.readable().await?;
        tokio::time::sleep(SETTLE).await;
        ready.clear_ready();
        // That something changed is all that matters, and an overflow of the socket says the same.
        while let Ok(_) | Err(nix::Error::ENOBUFS) =
            socket::recv(netlink.as_raw_fd(), &mut [0], MsgFlags::empty())
        {}
        handle.call(|core| core.links.addresses_changed()).await;
    }
}
