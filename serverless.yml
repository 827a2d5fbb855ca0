# serverless deploy needs these variables, or only the first with --stage local:
#   DREY_API_TOKEN            the bearer token of the HTTP API
#   DREY_HAZELCAST            the cluster, as HOST:PORT,HOST:PORT
#   DREY_SUBNET_IDS           subnets that reach the cluster, with commas between
#   DREY_SECURITY_GROUP_IDS   security groups that the cluster admits, likewise
service: drey

# It bundles each function, and gives each a role that allows only its own calls and logs.
plugins:
  - drey/serverless

custom:
  drey:
    app: examples/index.ts # the module that functions/worker.ts imports
    external: [] # packages to ship whole, if the deploy misses that they need their own files
    alarmActions: [] # ARNs, such as an SNS topic's, that hear of failures and of a stuck backlog

provider:
  name: aws
  runtime: nodejs24.x
  architecture: arm64
  region: ${env:AWS_REGION, 'us-east-1'}
  memorySize: 1769 # one whole core
  logRetentionInDays: 14
  versionFunctions: false

# The functions invoke each other in a cycle, which Lambda cuts after 16 calls unless recursiveLoop allows it.
functions:
  api:
    handler: functions/api.handler
    timeout: 29
    recursiveLoop: Allow
    environment:
      DREY_API_TOKEN: ${env:DREY_API_TOKEN, ''}
    events:
      - http: ANY /
      - http: ANY /{proxy+}

  poller:
    handler: functions/poller.handler
    timeout: 900
    recursiveLoop: Allow

  worker:
    handler: functions/worker.handler
    timeout: 300 # a task's maxDurationMs must be 10 s shorter
    recursiveLoop: Allow
    permissions: [] # IAM statements for what your tasks call

  terminator:
    handler: functions/terminator.handler
    timeout: 60
    recursiveLoop: Allow
    events:
      - schedule: rate(1 minute) # the watchdog
