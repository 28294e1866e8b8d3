# From the project's root:  docker build -f cluster/Dockerfile -t regpred-dist:0.5.0 .
# For GPU nodes add --build-arg EXTRAS=cuda12; that image works on CPU nodes too.
# This file has never been built.
FROM python:3.11-slim

# The cluster launcher needs rsync and ssh, and KubeRay's probes need wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends openssh-client procps rsync wget \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --create-home --uid 1000 ray
USER ray
WORKDIR /home/ray
# The launcher mounts the cluster's token under the image's HOME, and without one under /root.
ENV HOME=/home/ray
ENV PATH=/home/ray/venv/bin:$PATH RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
# NVIDIA's runtime shows a GPU only to an image that asks for it.
ENV NVIDIA_DRIVER_CAPABILITIES=compute,utility

COPY --chown=ray pyproject.toml constraints.txt README.md source/
COPY --chown=ray regpred_dist source/regpred_dist
COPY --chown=ray search_spaces source/search_spaces
ARG EXTRAS=optuna
# A login shell, as the launcher and KubeRay use, takes its PATH from .profile.
RUN python -m venv venv \
    && pip install --no-cache-dir -c source/constraints.txt "./source[${EXTRAS}]" \
    && echo 'export PATH=/home/ray/venv/bin:$PATH' | tee -a .profile >> .bashrc

CMD ["regpred", "--help"]
