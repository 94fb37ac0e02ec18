# From the top of the checkout: docker build --file deploy/Dockerfile --tag closebell .

FROM python:3.11-slim AS build
COPY . /source
RUN python -m venv /opt/closebell \
    && /opt/closebell/bin/pip install --no-cache-dir --constraint /source/constraints.txt \
       '/source[postgres,sftp,s3]'

FROM python:3.11-slim
RUN useradd --uid 10001 --user-group --home-dir /var/lib/closebell --no-create-home closebell \
    && install --directory --owner closebell --group closebell --mode 0750 /var/lib/closebell
COPY --from=build /opt/closebell /opt/closebell
ENV PATH=/opt/closebell/bin:$PATH CLOSEBELL_DIR=/var/lib/closebell
USER 10001:10001
WORKDIR /var/lib/closebell
VOLUME /var/lib/closebell
ENTRYPOINT ["closebell"]
CMD ["run"]
