# From the repository's root: docker build -f deploy/Dockerfile -t gridtender .
FROM python:3.12-slim-bookworm

# XGBoost needs OpenMP. The broker runs from this image too, so that both share one account.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 mosquitto \
    && rm -rf /var/lib/apt/lists/*

COPY requirements/base.txt /source/requirements/base.txt
RUN pip install --no-cache-dir --requirement /source/requirements/base.txt
COPY . /source
RUN pip install --no-cache-dir --no-deps /source && rm -rf /source

RUN useradd --create-home --uid 1000 gridtender && install -d -o gridtender -m 700 /data
USER gridtender
ENV GRIDTENDER_DATA_DIR=/data
VOLUME /data
EXPOSE 8000

HEALTHCHECK --start-period=3m --interval=10s CMD ["python", "-c", "from urllib.request import urlopen; urlopen('http://127.0.0.1:8000/ready/')"]
CMD ["gridtender", "serve", "--host", "0.0.0.0"]
