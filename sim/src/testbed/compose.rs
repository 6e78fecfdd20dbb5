//! The Compose file, in the part of the format that Compose 1.29 and 2 share.
//!
//! Every network has its own subnet of one /16, since Docker's pools run out at about 30 networks. `deploy/testbed`
//! relies on the `mesh.*` labels, and on a link's network being named `A--B`.

use std::fmt::{self, Formatter};

use super::{METRICS_PORT, SECRET_FILE, Testbed};
use crate::map::Link;

const MESH_PORT: u16 = 7000;
/// The first half of every address.
const NET: &str = "${MESH_NET:-10.213}";
/// The smallest subnet that holds Docker's gateway and two ends is a /29.
const LINK_SUBNET_SIZE: usize = 8;
/// The gateway is host 1.
const FIRST_HOST: usize = 2;

pub(super) struct File<'a>(pub(super) &'a Testbed<'a>);

/// One node's end of a link.
struct End {
    network: String,
    own: String,
    peer: String,
}

/// Host `host` on link number `link`. A full mesh of 100 nodes ends in `154.x`, below the other two networks.
fn link_address(link: usize, host: usize) -> String {
    let offset = link * LINK_SUBNET_SIZE + host;
    format!("{NET}.{}.{}", offset / 256, offset % 256)
}

impl fmt::Display for File<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.template(f)?;
        writeln!(f, "\nservices:")?;
        (0..self.0.names.len()).try_for_each(|node| self.node(f, node))?;
        prometheus(f)?;
        self.networks(f)?;
        writeln!(f, "\nvolumes:")?;
        for name in &self.0.names {
            writeln!(f, "  {name}-state:")?;
        }
        writeln!(f, "  prometheus-data:")?;
        writeln!(f, "\nsecrets:\n  mesh:\n    file: ./{SECRET_FILE}")
    }
}

impl File<'_> {
    fn template(&self, f: &mut Formatter) -> fmt::Result {
        f.write_str(
            r#"# Written by `meshctl testbed`. `deploy/testbed up` builds the image and starts it.
#
# Each link is a network of its own, and a node listens on nothing else, so only neighbours can link.
# Set MESH_NET to move the addresses to another /16.

x-node: &node
  image: ${MESH_IMAGE:-localhost/mesh-testbed-node}
  labels: [mesh.node]
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  secrets: [mesh]
  healthcheck:
    test: [CMD, meshctl, status]
    interval: 5s
    timeout: 5s
    retries: 6
    start_period: 2m # Starting many containers at once can starve them all.
  sysctls:
    net.ipv4.ip_nonlocal_bind: 1 # A node can restart while one of its links is cut.
"#,
        )?;
        if self.0.options.tun {
            f.write_str(
                r#"    net.ipv6.conf.all.disable_ipv6: 0
    net.ipv6.conf.default.disable_ipv6: 0
  user: "0" # Docker gives capabilities to no other user.
  cap_add: [NET_ADMIN]
  devices: [/dev/net/tun]
"#,
            )?;
        }
        Ok(())
    }

    fn node(&self, f: &mut Formatter, node: usize) -> fmt::Result {
        let name = &self.0.names[node];
        let metrics = format!("{NET}.255.{}", FIRST_HOST + node);
        let ends = self.ends(node);
        writeln!(
            f,
            "  \"{name}\":\n    <<: *node\n    hostname: \"{name}\"\n    command:"
        )?;
        for flag in self.flags(node, &metrics, &ends) {
            writeln!(f, "      - --{flag}")?;
        }
        // Left as Docker makes it, a volume belongs to root; otherwise, to the image's user.
        let mode = if self.0.options.tun { ":nocopy" } else { "" };
        writeln!(
            f,
            "    volumes:\n      - {name}-state:/var/lib/meshd{mode}\n    networks:"
        )?;
        for End { network, own, .. } in &ends {
            writeln!(f, "      {network}: {{ipv4_address: \"{own}\"}}")?;
        }
        writeln!(
            f,
            "      metrics: {{ipv4_address: \"{metrics}\", aliases: [{name}.metrics]}}\n"
        )
    }

    fn flags(&self, node: usize, metrics: &str, ends: &[End]) -> Vec<String> {
        let Testbed {
            map,
            names,
            options,
        } = self.0;
        let mut flags = vec![
            format!("name={}", names[node]),
            "secret-file=/run/secrets/mesh".into(),
            format!("metrics={metrics}:{METRICS_PORT}"),
        ];
        for End { own, peer, .. } in ends {
            flags.push(format!("listen={own}:{MESH_PORT}"));
            flags.push(format!("peer={peer}:{MESH_PORT}"));
        }
        flags.extend(
            ends.is_empty()
                .then(|| format!("listen=127.0.0.1:{MESH_PORT}")),
        );
        flags.extend(
            map.nodes[node]
                .cell
                .map(|[x, y, z]| format!("cell={x},{y},{z}")),
        );
        flags.extend(options.hierarchy.then(|| "hierarchy".into()));
        flags.extend(options.tun.then(|| "tun=mesh0".into()));
        flags
    }

    fn ends(&self, node: usize) -> Vec<End> {
        let end = |(index, link): (usize, &Link)| {
            let side = [link.a, link.b].iter().position(|&end| end == node)?;
            Some(End {
                network: self.network(link),
                own: link_address(index, FIRST_HOST + side),
                peer: link_address(index, FIRST_HOST + 1 - side),
            })
        };
        self.0
            .map
            .links
            .iter()
            .enumerate()
            .filter_map(end)
            .collect()
    }

    fn network(&self, link: &Link) -> String {
        format!("{}--{}", self.0.names[link.a], self.0.names[link.b])
    }

    fn networks(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "\nnetworks:")?;
        for (index, link) in self.0.map.links.iter().enumerate() {
            writeln!(
                f,
                r#"  {}:
    internal: true
    labels: {{mesh.first-end: "{}"}}
    ipam: {{config: [subnet: "{}/29"]}}"#,
                self.network(link),
                link_address(index, FIRST_HOST),
                link_address(index, 0),
            )?;
        }
        writeln!(
            f,
            r#"  metrics:
    internal: true
    ipam: {{config: [subnet: "{NET}.255.0/24"]}}
  published: # Docker publishes no port from an internal network.
    ipam: {{config: [subnet: "{NET}.254.0/29"]}}"#
        )
    }
}

fn prometheus(f: &mut Formatter) -> fmt::Result {
    writeln!(
        f,
        r#"  prometheus:
    image: ${{MESH_PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}}
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
    ports:
      - 127.0.0.1:${{MESH_PROMETHEUS_PORT:-9090}}:9090
    volumes:
      - ./monitoring:/etc/prometheus:ro,z
      - prometheus-data:/prometheus
    networks:
      metrics: {{ipv4_address: "{NET}.255.254"}}
      published:"#
    )
}
