//! From a link layer down to a TCP segment or a UDP datagram.

use std::net::IpAddr;

use etherparse::{EtherType, LaxNetSlice, LaxSlicedPacket, TransportSlice};

use crate::protocol::word_at;

pub const ETHERNET: u16 = 1;
pub const RAW_IP: u16 = 101;

/// An address, as IPv6 or IPv4-mapped, and a port.
pub type End = (u128, u16);

pub struct Segment<'a> {
    pub src: End,
    pub dst: End,
    /// `None` for UDP.
    pub tcp: Option<Tcp>,
    pub payload: &'a [u8],
    /// The capture's snap length cut it short.
    pub is_cut: bool,
}

#[derive(Clone, Copy)]
pub struct Tcp {
    pub sequence: u32,
    pub acknowledged: Option<u32>,
    pub syn: bool,
    pub fin: bool,
    pub rst: bool,
    pub psh: bool,
}

/// Why a packet has no segment.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Other {
    LinkType(u16),
    NotIp,
    Fragment,
    NotTcpOrUdp,
}

fn mapped(address: [u8; 4]) -> u128 {
    0xffff << 32 | u128::from(u32::from_be_bytes(address))
}

pub fn socket_address((address, port): End) -> std::net::SocketAddr {
    (IpAddr::from(address.to_be_bytes()).to_canonical(), port).into()
}

#[inline]
pub fn segment(link_type: u16, data: &[u8]) -> Result<Segment<'_>, Other> {
    let (type_at, header) = match link_type {
        ETHERNET => (Some(12), 14),
        113 => (Some(14), 16),
        276 => (Some(0), 20),
        0 | 108 => (None, 4),
        12 | 14 | RAW_IP | 228 | 229 => (None, 0),
        other => return Err(Other::LinkType(other)),
    };
    let mut rest = data.get(header..).ok_or(Other::NotIp)?;
    let mut ether_type = type_at.and_then(|at| word_at(data, at));
    while let Some(0x8100 | 0x88a8 | 0x9100 | 0x9200) = ether_type {
        (ether_type, rest) = (word_at(rest, 2), rest.get(4..).ok_or(Other::NotIp)?);
    }
    if let Some(segment) = plain_tcp(rest).filter(|_| ether_type.is_none_or(|ether_type| ether_type == 0x0800)) {
        return Ok(segment);
    }
    let packet = match ether_type {
        Some(ether_type) => LaxSlicedPacket::from_ether_type(EtherType(ether_type), rest),
        None => LaxSlicedPacket::from_ip(rest).map_err(|_| Other::NotIp)?,
    };
    let (src, dst, payload) = match &packet.net {
        Some(LaxNetSlice::Ipv4(ip)) => (mapped(ip.header().source()), mapped(ip.header().destination()), ip.payload()),
        Some(LaxNetSlice::Ipv6(ip)) => {
            (u128::from_be_bytes(ip.header().source()), u128::from_be_bytes(ip.header().destination()), ip.payload())
        }
        _ => return Err(Other::NotIp),
    };
    match &packet.transport {
        Some(TransportSlice::Tcp(tcp)) => Ok(tcp_segment(src, dst, tcp, payload.incomplete)),
        Some(TransportSlice::Udp(udp)) => Ok(Segment {
            src: (src, udp.source_port()),
            dst: (dst, udp.destination_port()),
            tcp: None,
            payload: udp.payload(),
            is_cut: payload.incomplete,
        }),
        _ => Err(if payload.fragmented { Other::Fragment } else { Other::NotTcpOrUdp }),
    }
}

/// Nearly every packet is whole TCP in IPv4, which needs less than the general parser does.
#[inline]
fn plain_tcp(bytes: &[u8]) -> Option<Segment<'_>> {
    let ip = etherparse::Ipv4HeaderSlice::from_slice(bytes).ok()?;
    let payload = bytes.get(ip.slice().len()..ip.total_len().into())?;
    let is_plain = ip.protocol() == etherparse::IpNumber::TCP && !ip.is_fragmenting_payload();
    let tcp = etherparse::TcpSlice::from_slice(payload).ok().filter(|_| is_plain)?;
    Some(tcp_segment(mapped(ip.source()), mapped(ip.destination()), &tcp, false))
}

#[inline]
fn tcp_segment<'a>(src: u128, dst: u128, tcp: &etherparse::TcpSlice<'a>, is_cut: bool) -> Segment<'a> {
    let acknowledged = tcp.ack().then(|| tcp.acknowledgment_number());
    let header = Tcp {
        sequence: tcp.sequence_number(),
        acknowledged,
        syn: tcp.syn(),
        fin: tcp.fin(),
        rst: tcp.rst(),
        psh: tcp.psh(),
    };
    Segment {
        src: (src, tcp.source_port()),
        dst: (dst, tcp.destination_port()),
        tcp: Some(header),
        payload: tcp.payload(),
        is_cut,
    }
}
