# Written by `meshctl testbed`. `deploy/testbed up` builds the image and starts it.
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

services:
  "alder":
    <<: *node
    hostname: "alder"
    command:
      - --name=alder
      - --secret-file=/run/secrets/mesh
      - --metrics=${MESH_NET:-10.213}.255.2:9100
      - --listen=${MESH_NET:-10.213}.0.2:7000
      - --peer=${MESH_NET:-10.213}.0.3:7000
      - --listen=${MESH_NET:-10.213}.0.34:7000
      - --peer=${MESH_NET:-10.213}.0.35:7000
    volumes:
      - alder-state:/var/lib/meshd
    networks:
      alder--birch: {ipv4_address: "${MESH_NET:-10.213}.0.2"}
      alder--elm: {ipv4_address: "${MESH_NET:-10.213}.0.34"}
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.2", aliases: [alder.metrics]}

  "birch":
    <<: *node
    hostname: "birch"
    command:
      - --name=birch
      - --secret-file=/run/secrets/mesh
      - --metrics=${MESH_NET:-10.213}.255.3:9100
      - --listen=${MESH_NET:-10.213}.0.3:7000
      - --peer=${MESH_NET:-10.213}.0.2:7000
      - --listen=${MESH_NET:-10.213}.0.10:7000
      - --peer=${MESH_NET:-10.213}.0.11:7000
      - --listen=${MESH_NET:-10.213}.0.66:7000
      - --peer=${MESH_NET:-10.213}.0.67:7000
    volumes:
      - birch-state:/var/lib/meshd
    networks:
      alder--birch: {ipv4_address: "${MESH_NET:-10.213}.0.3"}
      birch--cedar: {ipv4_address: "${MESH_NET:-10.213}.0.10"}
      birch--fir: {ipv4_address: "${MESH_NET:-10.213}.0.66"}
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.3", aliases: [birch.metrics]}

  "cedar":
    <<: *node
    hostname: "cedar"
    command:
      - --name=cedar
      - --secret-file=/run/secrets/mesh
      - --metrics=${MESH_NET:-10.213}.255.4:9100
      - --listen=${MESH_NET:-10.213}.0.11:7000
      - --peer=${MESH_NET:-10.213}.0.10:7000
      - --listen=${MESH_NET:-10.213}.0.18:7000
      - --peer=${MESH_NET:-10.213}.0.19:7000
    volumes:
      - cedar-state:/var/lib/meshd
    networks:
      birch--cedar: {ipv4_address: "${MESH_NET:-10.213}.0.11"}
      cedar--dogwood: {ipv4_address: "${MESH_NET:-10.213}.0.18"}
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.4", aliases: [cedar.metrics]}

  "dogwood":
    <<: *node
    hostname: "dogwood"
    command:
      - --name=dogwood
      - --secret-file=/run/secrets/mesh
      - --metrics=${MESH_NET:-10.213}.255.5:9100
      - --listen=${MESH_NET:-10.213}.0.19:7000
      - --peer=${MESH_NET:-10.213}.0.18:7000
      - --listen=${MESH_NET:-10.213}.0.26:7000
      - --peer=${MESH_NET:-10.213}.0.27:7000
    volumes:
      - dogwood-state:/var/lib/meshd
    networks:
      cedar--dogwood: {ipv4_address: "${MESH_NET:-10.213}.0.19"}
      dogwood--hazel: {ipv4_address: "${MESH_NET:-10.213}.0.26"}
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.5", aliases: [dogwood.metrics]}

  "hazel":
    <<: *node
    hostname: "hazel"
    command:
      - --name=hazel
      - --secret-file=/run/secrets/mesh
      - --metrics=${MESH_NET:-10.213}.255.6:9100
      - --listen=${MESH_NET:-10.213}.0.27:7000
      - --peer=${MESH_NET:-10.213}.0.26:7000
      - --listen=${MESH_NET:-10.213}.0.59:7000
      - --peer=${MESH_NET:-10.213}.0.58:7000
    volumes:
      - hazel-state:/var/lib/meshd
    networks:
      dogwood--hazel: {ipv4_address: "${MESH_NET:-10.213}.0.27"}
      ginkgo--hazel: {ipv4_address: "${MESH_NET:-10.213}.0.59"}
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.6", aliases: [hazel.metrics]}

  "elm":
    <<: *node
    hostname: "elm"
    command:
      - --name=elm
      - --secret-file=/run/secrets/mesh
      - --metrics=${MESH_NET:-10.213}.255.7:9100
      - --listen=${MESH_NET:-10.213}.0.35:7000
      - --peer=${MESH_NET:-10.213}.0.34:7000
      - --listen=${MESH_NET:-10.213}.0.42:7000
      - --peer=${MESH_NET:-10.213}.0.43:7000
    volumes:
      - elm-state:/var/lib/meshd
    networks:
      alder--elm: {ipv4_address: "${MESH_NET:-10.213}.0.35"}
      elm--fir: {ipv4_address: "${MESH_NET:-10.213}.0.42"}
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.7", aliases: [elm.metrics]}

  "fir":
    <<: *node
    hostname: "fir"
    command:
      - --name=fir
      - --secret-file=/run/secrets/mesh
      - --metrics=${MESH_NET:-10.213}.255.8:9100
      - --listen=${MESH_NET:-10.213}.0.43:7000
      - --peer=${MESH_NET:-10.213}.0.42:7000
      - --listen=${MESH_NET:-10.213}.0.50:7000
      - --peer=${MESH_NET:-10.213}.0.51:7000
      - --listen=${MESH_NET:-10.213}.0.67:7000
      - --peer=${MESH_NET:-10.213}.0.66:7000
    volumes:
      - fir-state:/var/lib/meshd
    networks:
      elm--fir: {ipv4_address: "${MESH_NET:-10.213}.0.43"}
      fir--ginkgo: {ipv4_address: "${MESH_NET:-10.213}.0.50"}
      birch--fir: {ipv4_address: "${MESH_NET:-10.213}.0.67"}
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.8", aliases: [fir.metrics]}

  "ginkgo":
    <<: *node
    hostname: "ginkgo"
    command:
      - --name=ginkgo
      - --secret-file=/run/secrets/mesh
      - --metrics=${MESH_NET:-10.213}.255.9:9100
      - --listen=${MESH_NET:-10.213}.0.51:7000
      - --peer=${MESH_NET:-10.213}.0.50:7000
      - --listen=${MESH_NET:-10.213}.0.58:7000
      - --peer=${MESH_NET:-10.213}.0.59:7000
    volumes:
      - ginkgo-state:/var/lib/meshd
    networks:
      fir--ginkgo: {ipv4_address: "${MESH_NET:-10.213}.0.51"}
      ginkgo--hazel: {ipv4_address: "${MESH_NET:-10.213}.0.58"}
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.9", aliases: [ginkgo.metrics]}

  prometheus:
    image: ${MESH_PROMETHEUS_IMAGE:-prom/prometheus:v3.5.0}
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
    ports:
      - 127.0.0.1:${MESH_PROMETHEUS_PORT:-9090}:9090
    volumes:
      - ./monitoring:/etc/prometheus:ro,z
      - prometheus-data:/prometheus
    networks:
      metrics: {ipv4_address: "${MESH_NET:-10.213}.255.254"}
      published:

networks:
  alder--birch:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.2"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.0/29"]}
  birch--cedar:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.10"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.8/29"]}
  cedar--dogwood:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.18"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.16/29"]}
  dogwood--hazel:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.26"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.24/29"]}
  alder--elm:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.34"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.32/29"]}
  elm--fir:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.42"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.40/29"]}
  fir--ginkgo:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.50"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.48/29"]}
  ginkgo--hazel:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.58"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.56/29"]}
  birch--fir:
    internal: true
    labels: {mesh.first-end: "${MESH_NET:-10.213}.0.66"}
    ipam: {config: [subnet: "${MESH_NET:-10.213}.0.64/29"]}
  metrics:
    internal: true
    ipam: {config: [subnet: "${MESH_NET:-10.213}.255.0/24"]}
  published: # Docker publishes no port from an internal network.
    ipam: {config: [subnet: "${MESH_NET:-10.213}.254.0/29"]}

volumes:
  alder-state:
  birch-state:
  cedar-state:
  dogwood-state:
  hazel-state:
  elm-state:
  fir-state:
  ginkgo-state:
  prometheus-data:

secrets:
  mesh:
    file: ./.testbed/secret
