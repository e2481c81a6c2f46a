# The wheels of DOLFINx and gmsh are for x86-64 alone. Other processors, such as Apple's, emulate it.
# hadolint ignore=DL3029
FROM --platform=linux/amd64 debian:trixie-slim

ENV DEBIAN_FRONTEND=noninteractive PIP_NO_CACHE_DIR=1 XDG_CACHE_HOME=/results/.cache MPLCONFIGDIR=/tmp/matplotlib
COPY . /opt/romkit
# ./run installs the pinned packages, the compiler and gmsh's libraries.
# Debian drops old versions of its packages, so those follow its stable release instead of a pin.
# hadolint ignore=DL3008
RUN apt-get update -qq \
    && apt-get install -qq -y --no-install-recommends ca-certificates python3-dev python3-venv \
    && /opt/romkit/run true \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 romkit \
    && install -d -o romkit /results

USER 1000
WORKDIR /results
VOLUME /results
ENTRYPOINT ["/opt/romkit/run"]
CMD ["mpirun", "-n", "2", "romkit", "train", "ls89", "--out", "ls89"]
