//! Seals IP packets from end to end with AES-128-GCM, under one key for each secret, direction and epoch.
//!
//! A sealed packet leaves out its two addresses, and the receiver writes in those of the session's ends. So no
//! packet can come from any source but the session's peer. `docs/ip.md` gives the format.

use std::net::Ipv6Addr;
use std::time::{Duration, Instant};

use mesh_proto::Address;
use ring::aead::{AES_128_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use ring::hkdf::{HKDF_SHA256, Prk};

use super::packet::{self, DESTINATION, SOURCE};
use super::replay::Window;
use crate::node::tally::Dropped;

/// The secret's id, the epoch and the packet's number in it. Together they are the nonce.
const HEADER: usize = 12;
pub(super) const TAG: usize = 16;
/// What is kept of the IPv6 header, and where that is put: just before the payload.
const KEPT: usize = SOURCE.start;
const KEPT_AT: usize = packet::HEADER - KEPT;
/// RFC 9001's limit for one AES-GCM key, and WireGuard's time.
const EPOCH_PACKETS: u32 = 1 << 23;
const EPOCH_TIME: Duration = Duration::from_secs(120);

struct Sending {
    epoch: u32,
    began: Instant,
    sent: u32,
    key: LessSafeKey,
}

struct Receiving {
    epoch: u32,
    key: LessSafeKey,
    window: Window,
}

/// All that comes of one secret.
pub(super) struct Keys {
    secret: Prk,
    id: [u8; 4],
    dialled: bool,
    sending: Sending,
    /// The two latest epochs heard from, newest first.
    receiving: Vec<Receiving>,
}

fn derive(secret: &Prk, by_dialler: bool, epoch: u32) -> LessSafeKey {
    let info = [&b"key"[..], &[u8::from(by_dialler)], &epoch.to_be_bytes()];
    let key = secret
        .expand(&info, &AES_128_GCM)
        .expect("HKDF gives 16 bytes");
    LessSafeKey::new(UnboundKey::from(key))
}

/// Names a secret in the clear.
pub(super) fn id(secret: &[u8; 32]) -> [u8; 4] {
    let (secret, mut bytes) = (Prk::new_less_safe(HKDF_SHA256, secret), [0; 32]);
    let filled = secret
        .expand(&[b"id"], HKDF_SHA256)
        .and_then(|id| id.fill(&mut bytes));
    filled.expect("HKDF gives 32 bytes");
    [bytes[0], bytes[1], bytes[2], bytes[3]]
}

impl Keys {
    pub(super) fn new(now: Instant, secret: &[u8; 32], dialled: bool) -> Self {
        let (id, secret) = (id(secret), Prk::new_less_safe(HKDF_SHA256, secret));
        Self {
            sending: Sending {
                epoch: 0,
                began: now,
                sent: 0,
                key: derive(&secret, dialled, 0),
            },
            receiving: Vec::new(),
            secret,
            id,
            dialled,
        }
    }

    /// Whether `bytes` begin with this secret's id.
    pub(super) fn named_by(&self, bytes: &[u8]) -> bool {
        bytes.starts_with(&self.id)
    }

    /// Seals in place the IPv6 packet that fills all of `buffer` but its last `TAG` bytes.
    pub(super) fn seal<'a>(&mut self, now: Instant, buffer: &'a mut [u8]) -> &'a [u8] {
        let sending = &mut self.sending;
        if sending.sent == EPOCH_PACKETS || now - sending.began >= EPOCH_TIME {
            let epoch = sending
                .epoch
                .checked_add(1)
                .expect("the epochs last for centuries");
            *sending = Sending {
                epoch,
                began: now,
                sent: 0,
                key: derive(&self.secret, self.dialled, epoch),
            };
        }
        let mut header = [0; HEADER];
        header.copy_from_slice(
            [
                self.id,
                sending.epoch.to_be_bytes(),
                sending.sent.to_be_bytes(),
            ]
            .as_flattened(),
        );
        sending.sent += 1;
        buffer.copy_within(..KEPT, KEPT_AT);
        let sealed = &mut buffer[KEPT_AT - HEADER..];
        sealed[..HEADER].copy_from_slice(&header);
        let end = sealed.len() - TAG;
        let nonce = Nonce::assume_unique_for_key(header);
        let tag =
            sending
                .key
                .seal_in_place_separate_tag(nonce, Aad::empty(), &mut sealed[HEADER..end]);
        sealed[end..].copy_from_slice(tag.expect("a packet is within GCM's limit").as_ref());
        sealed
    }

    /// Makes `packet` the one that `peer` sealed for `me`. After an error it is rubbish.
    pub(super) fn open(
        &mut self,
        sealed: &[u8],
        peer: Address,
        me: Address,
        packet: &mut Vec<u8>,
    ) -> Result<(), Dropped> {
        let (&header, rest) = sealed
            .split_first_chunk::<HEADER>()
            .ok_or(Dropped::IpAltered)?;
        if rest.len() < KEPT + TAG {
            return Err(Dropped::IpAltered);
        }
        let field = |at: usize| {
            u32::from_be_bytes([header[at], header[at + 1], header[at + 2], header[at + 3]])
        };
        let (epoch, number) = (field(4), field(8));
        packet.resize(KEPT_AT, 0);
        packet.extend_from_slice(rest);
        let mut decrypt = |key: &LessSafeKey| {
            let nonce = Nonce::assume_unique_for_key(header);
            let opened = key.open_in_place(nonce, Aad::empty(), &mut packet[KEPT_AT..]);
            opened.map(drop).map_err(|_| Dropped::IpAltered)
        };
        let place = self
            .receiving
            .iter()
            .take_while(|known| known.epoch > epoch)
            .count();
        match self.receiving.get(place) {
            Some(known) if known.epoch == epoch => decrypt(&known.key)?,
            _ => {
                let (key, window) = (derive(&self.secret, !self.dialled, epoch), Window::new());
                decrypt(&key)?;
                self.receiving
                    .insert(place, Receiving { epoch, key, window });
                self.receiving.truncate(2);
            }
        }
        if !self
            .receiving
            .get_mut(place)
            .is_some_and(|known| known.window.admit(number.into()))
        {
            return Err(Dropped::IpReplayed);
        }
        packet.truncate(packet.len() - TAG);
        packet.copy_within(KEPT_AT..packet::HEADER, 0);
        // Read as IPv4, the packet would have addresses of the peer's choosing.
        if packet[0] >> 4 != 6 {
            return Err(Dropped::IpWrongSource);
        }
        packet[SOURCE].copy_from_slice(&Ipv6Addr::from(peer).octets());
        packet[DESTINATION].copy_from_slice(&Ipv6Addr::from(me).octets());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn pair(now: Instant) -> (Keys, Keys) {
        (
            Keys::new(now, &[7; 32], true),
            Keys::new(now, &[7; 32], false),
        )
    }

    fn packet(source: u128) -> Vec<u8> {
        let address = |position| Ipv6Addr::from(Address::from_position(position)).octets();
        [
            &[0x60, 0, 0, 0, 0, 5, 59, 64][..],
            &address(source),
            &address(2),
            b"plain",
        ]
        .concat()
    }

    fn seal(keys: &mut Keys, now: Instant, packet: &[u8]) -> Vec<u8> {
        keys.seal(now, &mut [packet, &[0; TAG]].concat()).to_vec()
    }

    fn open(keys: &mut Keys, sealed: &[u8]) -> Result<Vec<u8>, Dropped> {
        let (mut out, [peer, me]) = (Vec::new(), [1, 2].map(Address::from_position));
        keys.open(sealed, peer, me, &mut out).map(|()| out)
    }

    #[test]
    fn a_packet_opens_once_and_never_when_altered_cut_short_or_reflected() {
        let now = Instant::now();
        let (mut sender, mut receiver) = pair(now);
        let sealed = seal(&mut sender, now, &packet(1));
        for at in 0..sealed.len() {
            let mut altered = sealed.clone();
            altered[at] ^= 1;
            assert_eq!(open(&mut receiver, &altered), Err(Dropped::IpAltered));
            assert_eq!(open(&mut receiver, &sealed[..at]), Err(Dropped::IpAltered));
        }
        assert_eq!(open(&mut sender, &sealed), Err(Dropped::IpAltered));
        assert_eq!(open(&mut receiver, &sealed), Ok(packet(1)));
        assert_eq!(open(&mut receiver, &sealed), Err(Dropped::IpReplayed));
    }

    #[test]
    fn a_peer_cannot_speak_from_another_source() {
        let now = Instant::now();
        let (mut sender, mut receiver) = pair(now);
        let mut forged = packet(9);
        assert_eq!(
            open(&mut receiver, &seal(&mut sender, now, &forged)),
            Ok(packet(1))
        );
        forged[0] = 0x45;
        assert_eq!(
            open(&mut receiver, &seal(&mut sender, now, &forged)),
            Err(Dropped::IpWrongSource)
        );
    }

    #[test]
    fn keys_change_with_time_and_use_and_only_the_last_two_are_honoured() {
        let now = Instant::now();
        let (mut sender, mut receiver) = pair(now);
        let first = seal(&mut sender, now, &packet(1));
        let second = seal(&mut sender, now + EPOCH_TIME, &packet(1));
        sender.sending.sent = EPOCH_PACKETS;
        let third = seal(&mut sender, now + EPOCH_TIME, &packet(1));
        assert_eq!([first[7], second[7], third[7]], [0, 1, 2]);
        assert!(
            [&first, &third, &second]
                .iter()
                .all(|sealed| open(&mut receiver, sealed).is_ok())
        );
        for sealed in [first, second, third] {
            assert_eq!(open(&mut receiver, &sealed), Err(Dropped::IpReplayed));
        }
    }
}
