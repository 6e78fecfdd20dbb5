# Stands in for the official image where none can be pulled. deploy/testbed lays out root/ from Debian's package.
FROM scratch
COPY root/ /
COPY --chown=65534:65534 empty/ /prometheus/
USER 65534:65534
ENTRYPOINT ["/usr/bin/prometheus"]
