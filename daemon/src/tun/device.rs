//! The TUN interface: making it, and reading and writing it a run at a time.

use std::io::{self, ErrorKind};
use std::net::Ipv6Addr;
use std::task::Context;

use mesh_proto::Address;
use nix::errno::Errno;
use tun_rs::{DeviceBuilder, SyncDevice};

use super::offload::{MAX_RUN, Run};
use super::seal::TAG;
use crate::node::StartError;
use crate::node::tally::{Dropped, Tally};
use crate::node::watched::Watched;

/// `fd6d::/16`.
const PREFIX: u8 = 16;

pub(super) struct Device {
    tun: Watched<SyncDevice>,
    incoming: Vec<u8>,
    outgoing: Run,
}

impl Device {
    pub(super) fn open(name: &str, mtu: u16, me: Address) -> Result<Self, StartError> {
        let failed =
            |cause: String| StartError(format!("cannot make the interface {name}: {cause}"));
        let tun = DeviceBuilder::new()
            .name(name)
            .offload(true)
            .mtu(mtu)
            .build_sync();
        let tun = tun.map_err(|error| failed(explain(&error)))?;
        add_address(&tun, me).map_err(failed)?;
        let tun = tun.set_nonblocking(true).and_then(|()| Watched::new(tun));
        Ok(Self {
            tun: tun.map_err(|error| failed(error.to_string()))?,
            incoming: vec![0; MAX_RUN + TAG],
            outgoing: Run::default(),
        })
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> bool {
        self.tun.poll(cx)
    }

    /// The next run, with `TAG` spare bytes after it.
    pub(super) fn read(&mut self, tally: &mut Tally) -> Option<&mut [u8]> {
        if !self.tun.readable {
            return None;
        }
        match self.tun.get().recv(&mut self.incoming[..MAX_RUN]) {
            Ok(length) => Some(&mut self.incoming[..length + TAG]),
            Err(error) => {
                if error.kind() != ErrorKind::WouldBlock {
                    tally.warn(
                        "the IP interface was deleted: restart meshd to make it again".into(),
                    );
                }
                self.tun.readable = false;
                None
            }
        }
    }

    /// The packet may wait for more of its run, until the next flush.
    pub(super) fn write(&mut self, packet: &[u8], tally: &mut Tally) {
        while !self.outgoing.join(packet) {
            self.flush(tally);
        }
    }

    pub(super) fn flush(&mut self, tally: &mut Tally) {
        self.outgoing.finish(|run| {
            if self.tun.get().send(run).is_err() {
                tally.dropped(Dropped::IpInterface);
            }
        });
    }
}

/// Switches IPv6 on for this interface if it is off, and that is allowed.
fn add_address(tun: &SyncDevice, me: Address) -> Result<(), String> {
    let add = || match tun.add_address_v6(Ipv6Addr::from(me), PREFIX) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(()),
        result => result,
    };
    let name = tun.name().map_err(|error| explain(&error))?;
    match add() {
        Err(error) if error.raw_os_error() == Some(Errno::EACCES as i32) => {
            let switch = format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6");
            std::fs::write(switch, "0").and_then(|()| add()).map_err(|_| {
                "IPv6 is switched off; run `sysctl -w net.ipv6.conf.default.disable_ipv6=0`, or give a container \
                 `--sysctl net.ipv6.conf.default.disable_ipv6=0`"
                    .into()
            })
        }
        result => result.map_err(|error| explain(&error)),
    }
}

fn explain(error: &io::Error) -> String {
    match error.raw_os_error().map(Errno::from_raw) {
        Some(Errno::ENOENT | Errno::ENODEV | Errno::ENXIO) => {
            "there is no /dev/net/tun; run `modprobe tun`, give a container `--device /dev/net/tun`, \
             or give the systemd service its drop-in, tun.conf"
        }
        Some(Errno::EPERM) => {
            "that needs CAP_NET_ADMIN; run as root, or give a container `--cap-add NET_ADMIN --device /dev/net/tun`. \
             Without privilege, --expose and `meshctl forward` still carry TCP"
        }
        Some(Errno::EACCES) => "this user may not open /dev/net/tun; run `chmod 666 /dev/net/tun`",
        Some(Errno::EBUSY) => "another program is using it; choose another name for --tun",
        Some(Errno::EINVAL) => "the name is not valid, or belongs to another kind of interface",
        Some(Errno::EAFNOSUPPORT) => "the kernel has no IPv6; boot it without `ipv6.disable=1`",
        None if error.kind() == ErrorKind::InvalidInput => "a name has at most 15 bytes",
        _ => return error.to_string(),
    }
    .into()
}
