//! The TUN interface. The kernel hands over and takes whole runs of a flow's packets, which are split and
//! joined here.

use std::io::{self, ErrorKind};
use std::net::Ipv6Addr;
use std::task::Context;

use mesh_proto::Address;
use nix::errno::Errno;
use tun_rs::{DeviceBuilder, GROTable, IDEAL_BATCH_SIZE, SyncDevice, VIRTIO_NET_HDR_LEN};

use super::seal::TAG;
use crate::node::StartError;
use crate::node::tally::{Dropped, Tally};
use crate::node::watched::Watched;

/// `fd6d::/16`.
const PREFIX: u8 = 16;
/// The longest run, with the kernel's own header.
const RUN: usize = VIRTIO_NET_HDR_LEN + super::packet::HEADER + 65_535;
/// Packets that are joined and written at once: a whole run, at the default MTU.
const WRITE_BATCH: usize = 56;

pub(super) struct Device {
    tun: Watched<SyncDevice>,
    run: Vec<u8>,
    /// The packets of the last run, `stride` bytes apart.
    segments: Vec<u8>,
    stride: usize,
    /// The first `waiting` are to be written.
    outgoing: Vec<Vec<u8>>,
    waiting: usize,
    joiner: GROTable,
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
        let mut device = Self {
            tun: tun.map_err(|error| failed(error.to_string()))?,
            run: vec![0; RUN],
            segments: Vec::new(),
            stride: 0,
            outgoing: Vec::new(),
            waiting: 0,
            joiner: GROTable::default(),
        };
        device.fit(mtu);
        Ok(device)
    }

    fn fit(&mut self, mtu: u16) {
        if usize::from(mtu) + TAG > self.stride {
            self.stride = usize::from(mtu) + TAG;
            self.segments = vec![0; self.stride * IDEAL_BATCH_SIZE];
        }
    }

    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> bool {
        self.tun.poll(cx)
    }

    /// Reads one run, and gives `take` each of its packets with `TAG` spare bytes after it. Gives their count.
    pub(super) fn read(&mut self, mut take: impl FnMut(&mut [u8])) -> Result<usize, Dropped> {
        if !self.tun.readable {
            return Ok(0);
        }
        let room = self.stride - TAG;
        let mut slots = self
            .segments
            .chunks_mut(self.stride)
            .map(|slot| &mut slot[..room]);
        let mut slots: [_; IDEAL_BATCH_SIZE] =
            std::array::from_fn(|_| slots.next().unwrap_or_default());
        let mut sizes = [0; IDEAL_BATCH_SIZE];
        match self
            .tun
            .get()
            .recv_multiple(&mut self.run, &mut slots, &mut sizes, 0)
        {
            Ok(count) => {
                for (slot, size) in self.segments.chunks_mut(self.stride).zip(&sizes[..count]) {
                    take(&mut slot[..size + TAG]);
                }
                Ok(count)
            }
            Err(error) if error.raw_os_error().is_some() => {
                self.tun.readable = false;
                (error.kind() == ErrorKind::WouldBlock)
                    .then_some(0)
                    .ok_or(Dropped::IpInterface)
            }
            // The run did not fit, so the operator may have raised the MTU.
            Err(_) => {
                self.fit(self.tun.get().mtu().unwrap_or(0));
                Err(Dropped::IpTooBig)
            }
        }
    }

    /// Queues the packet that `fill` appends to its argument.
    pub(super) fn write(
        &mut self,
        tally: &mut Tally,
        fill: impl FnOnce(&mut Vec<u8>) -> Result<(), Dropped>,
    ) -> Result<(), Dropped> {
        if self.waiting == self.outgoing.len() {
            // A packet is joined to an earlier one only if that has the room. Unused room is not resident.
            self.outgoing
                .push(Vec::with_capacity(RUN + VIRTIO_NET_HDR_LEN));
        }
        let buffer = &mut self.outgoing[self.waiting];
        buffer.clear();
        buffer.resize(VIRTIO_NET_HDR_LEN, 0);
        fill(buffer)?;
        self.waiting += 1;
        let batch = &self.outgoing[..self.waiting];
        let bytes = batch[0].len() * batch.len();
        // Starting each batch with a run's first packet lets the kernel take the run in one write.
        if batch.len() == WRITE_BATCH
            || bytes > RUN
            || batch[batch.len() - 1].len() < batch[0].len()
        {
            self.flush(tally);
        }
        Ok(())
    }

    pub(super) fn flush(&mut self, tally: &mut Tally) {
        let packets = &mut self.outgoing[..std::mem::take(&mut self.waiting)];
        if !packets.is_empty()
            && self
                .tun
                .get()
                .send_multiple(&mut self.joiner, packets, VIRTIO_NET_HDR_LEN)
                .is_err()
        {
            tally.dropped(Dropped::IpInterface);
        }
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
            "there is no /dev/net/tun; run `modprobe tun`, or give a container `--device /dev/net/tun`"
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
