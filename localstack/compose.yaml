# Untested: the tests run LocalStack without Docker. docs/operate/localstack.md has the steps.
name: drey

services:
  hazelcast:
    image: hazelcast/hazelcast:5.7.0
    environment:
      HZ_PHONE_HOME_ENABLED: 'false'
      HZ_NETWORK_JOIN_AUTODETECTION_ENABLED: 'false'
      HZ_NETWORK_JOIN_MULTICAST_ENABLED: 'false'
    ports:
      - 127.0.0.1:5701:5701

  localstack:
    image: localstack/localstack:4.13.1
    environment:
      SERVICES: apigateway,cloudformation,events,iam,lambda,logs,s3,sqs,sts
      DISABLE_EVENTS: '1'
      SKIP_SSL_CERT_DOWNLOAD: '1'
      LAMBDA_DOCKER_NETWORK: drey_default
      LAMBDA_IGNORE_ARCHITECTURE: '1'
    ports:
      - 127.0.0.1:4566:4566
    volumes:
      - /var/run/docker.sock:/var/run/docker.sock
