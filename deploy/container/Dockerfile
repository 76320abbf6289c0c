# From the top of the checkout: docker build -f deploy/container/Dockerfile -t reszo-online .

FROM python:3.12-slim AS build
WORKDIR /source
COPY pyproject.toml README.md ./
COPY reszo_online reszo_online
COPY adapters adapters
COPY sim sim
RUN python -m venv /opt/reszo && /opt/reszo/bin/pip install --no-cache-dir .

FROM python:3.12-slim
COPY --from=build /opt/reszo /opt/reszo
RUN useradd --uid 10001 --no-create-home reszo && install -d -o reszo -g reszo /data
ENV PATH=/opt/reszo/bin:$PATH
USER 10001
WORKDIR /data
VOLUME /data
ENTRYPOINT ["reszo"]
CMD ["run", "/etc/reszo/plant.toml"]
