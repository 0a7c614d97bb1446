# The DOLFINx wheel exists for x86-64 alone. On other hosts, build with --platform linux/amd64.
ARG BASE=debian:trixie-20250929-slim
FROM ${BASE}
RUN [ "$(uname -m)" = x86_64 ] \
 || { echo "This image is for x86-64 only; build it with --platform linux/amd64." >&2; exit 1; }

# FFCx compiles new orders at run time, so the compiler stays in the image.
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates gcc libc6-dev python3-dev \
    python3-venv libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1 \
    libegl1 libegl-mesa0 libgl1-mesa-dri \
 && rm -rf /var/lib/apt/lists/* \
 && useradd --uid 1000 --user-group lagmix \
 && install -d -o lagmix -g lagmix /results

ENV PATH=/opt/venv/bin:$PATH XDG_CACHE_HOME=/var/cache/lagmix RANKS=4 LANG=C.UTF-8
WORKDIR /opt/lagmix
COPY requirements.lock .
RUN python3 -m venv /opt/venv \
 && pip install --no-cache-dir --no-deps --require-hashes -r requirements.lock

COPY . .
# One run compiles the default forms. The cache is open to all, as the user is not known yet.
RUN pip install --no-cache-dir --no-deps --no-build-isolation . \
 && jupytext --to ipynb notebooks/*.py \
 && cd /tmp \
 && mpirun -n 2 lagmix sweep --out /tmp/warm \
 && rm -r /tmp/warm \
 && chmod -R a+rwX /var/cache/lagmix

# From here, the default output folder results/<name> lies in the mounted /results. The entry
# point drops to the owner of that folder, or to the user lagmix.
WORKDIR /
ENTRYPOINT ["/bin/sh", "/opt/lagmix/scripts/entrypoint.sh"]
