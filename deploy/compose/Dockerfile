FROM python:3.11-slim
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY daemon daemon
RUN pip install --no-cache-dir -c constraints.txt '.[diagram]' \
    && useradd --system --create-home --home-dir /var/lib/recoord recoord
USER recoord
WORKDIR /var/lib/recoord
ENV NUMBA_CACHE_DIR=/var/lib/recoord/cache
CMD ["recoord", "run", "--config", "/etc/recoord/config.toml"]
