FROM python:3.11-slim-trixie AS build
RUN python -m venv /opt/flexledger
WORKDIR /source
COPY requirements.txt ./
RUN /opt/flexledger/bin/pip install --no-cache-dir --no-deps -r requirements.txt
COPY pyproject.toml README.md ./
COPY flexledger flexledger
RUN /opt/flexledger/bin/pip install --no-cache-dir --no-deps . && /opt/flexledger/bin/pip check

FROM python:3.11-slim-trixie
RUN useradd --uid 10001 --create-home flexledger
# The code belongs to root, so the portal cannot change it.
COPY --from=build /opt/flexledger /opt/flexledger
ENV PATH=/opt/flexledger/bin:$PATH
ENV PYTHONUNBUFFERED=1
ENV FLEXLEDGER_PRODUCTION=1
USER 10001
WORKDIR /home/flexledger
EXPOSE 8000
CMD ["flexledger", "web", "--host", "0.0.0.0", "--port", "8000"]
