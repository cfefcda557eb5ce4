//! Which hosts a certificate may send Postseal to.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

/// IANA's special-purpose blocks that are not globally reachable, and multicast.
const RESERVED_V4: [Ipv4Net; 14] = [
    v4([0, 0, 0, 0], 8),
    v4([10, 0, 0, 0], 8),
    v4([100, 64, 0, 0], 10),
    v4([127, 0, 0, 0], 8),
    v4([169, 254, 0, 0], 16),
    v4([172, 16, 0, 0], 12),
    v4([192, 0, 0, 0], 24),
    v4([192, 0, 2, 0], 24),
    v4([192, 88, 99, 0], 24),
    v4([192, 168, 0, 0], 16),
    v4([198, 18, 0, 0], 15),
    v4([198, 51, 100, 0], 24),
    v4([203, 0, 113, 0], 24),
    v4([224, 0, 0, 0], 3),
];

const GLOBAL_V6: Ipv6Net = v6(0x2000, 0, 3);
/// Within that: protocol assignments such as Teredo, documentation, and 6to4.
const RESERVED_V6: [Ipv6Net; 4] = [
    v6(0x2001, 0, 23),
    v6(0x2001, 0xdb8, 32),
    v6(0x2002, 0, 16),
    v6(0x3fff, 0, 20),
];
/// Its last 32 bits are the IPv4 address that is reached (RFC 6052).
const NAT64: Ipv6Net = v6(0x64, 0xff9b, 96);

/// Whether an address is public, or in one of the `allowed` networks.
pub(super) fn permits(allowed: &[IpNet], address: IpAddr) -> bool {
    let address = match address.to_canonical() {
        IpAddr::V6(ip) if NAT64.contains(&ip) => Ipv4Addr::from_bits(ip.to_bits() as u32).into(),
        address => address,
    };
    let public = match address {
        IpAddr::V4(ip) => !RESERVED_V4.iter().any(|block| block.contains(&ip)),
        IpAddr::V6(ip) => GLOBAL_V6.contains(&ip) && !RESERVED_V6.iter().any(|b| b.contains(&ip)),
    };
    public || allowed.iter().any(|network| network.contains(&address))
}

const fn v4([a, b, c, d]: [u8; 4], length: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::new(a, b, c, d), length)
}

const fn v6(a: u16, b: u16, length: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, 0, 0, 0, 0, 0, 0), length)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn permitted<'a>(allowed: &[IpNet], addresses: &'a str) -> Vec<&'a str> {
        let addresses = addresses.split_whitespace();
        addresses
            .filter(|address| permits(allowed, address.parse().unwrap()))
            .collect()
    }

    #[test]
    fn only_public_addresses_pass() {
        let private = "0.0.0.0 10.1.2.3 100.64.0.1 127.0.0.1 127.255.0.9 169.254.1.1 172.16.0.1
            172.31.255.255 192.0.0.8 192.168.1.1 198.19.0.1 224.0.0.1 255.255.255.255
            :: ::1 ::10.0.0.1 ::ffff:127.0.0.1 64:ff9b::10.0.0.1 64:ff9b:1::1 2001::1 2002:a00:1::
            fc00::1 fd12::1 fe80::1 fec0::1 ff02::1";
        assert_eq!(permitted(&[], private), [""; 0]);
        let public = "11.0.0.1 172.32.0.1 223.255.255.1 2a00::1 ::ffff:11.0.0.1 64:ff9b::11.0.0.1";
        assert_eq!(permitted(&[], public).join(" "), public);
    }

    #[test]
    fn a_configured_network_opens_only_itself() {
        let allowed = ["10.1.0.0/16".parse().unwrap()];
        assert_eq!(
            permitted(&allowed, "10.1.0.5 ::ffff:10.1.0.5 10.2.0.5 127.0.0.1"),
            ["10.1.0.5", "::ffff:10.1.0.5"]
        );
    }
}
