# Built by deploy/testbed, which lays out root/. It holds no key: meshd makes one in its volume.
FROM scratch
COPY root/ /
COPY --chown=65532:65532 empty/ /var/lib/meshd/
ENV PATH=/usr/bin \
    MESHD_STATE_DIR=/var/lib/meshd \
    MESHD_SOCKET=/var/lib/meshd/meshd.sock \
    MESH_SOCKET=/var/lib/meshd/meshd.sock
USER 65532:65532
ENTRYPOINT ["meshd"]
