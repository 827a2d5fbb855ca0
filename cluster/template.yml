AWSTemplateFormatVersion: '2010-09-09'
Description: A network and a Hazelcast Community cluster for Drey's functions.

Parameters:
  Members:
    Description: One member loses every algorithm when it restarts. Three outlive the loss of one. Fixed at creation.
    Type: String
    AllowedValues: ['1', '3']
    Default: '1'
  InstanceType:
    Description: The members' machines. The heap takes 60% of their memory.
    Type: String
    AllowedPattern: '[a-z]+[0-9]+g[a-z]*\.(small|medium|[0-9]*x?large)'
    ConstraintDescription: must be a Graviton type of size small or more, such as t4g.small or m7g.large
    Default: t4g.small
  Workers:
    Description: The most workers at once, over all topics. Past 800, each needs 0.8 MiB of a member's heap. Fixed at creation.
    Type: Number
    MinValue: 1
    MaxValue: 40000
    Default: '800'
  Zone:
    Description: An availability zone that offers the instance type. Default is the region's first. Fixed at creation.
    Type: String
    Default: ''
  InternetForTasks:
    Description: Adds a NAT gateway. Without it, tasks reach only the members, and Lambda and S3 in this region.
    Type: String
    AllowedValues: ['false', 'true']
    Default: 'false'

Conditions:
  HasThree: !Equals [!Ref Members, '3']
  HasInternet: !Equals [!Ref InternetForTasks, 'true']
  UsesFirstZone: !Equals [!Ref Zone, '']

Resources:
  Network:
    Type: AWS::EC2::VPC
    Properties:
      CidrBlock: 10.77.0.0/16
      # The Lambda endpoint's private name needs both.
      EnableDnsSupport: true
      EnableDnsHostnames: true
      Tags: [{ Key: Name, Value: !Ref AWS::StackName }]

  # Members fetch their jar through a public address, at a ninth of the price of a NAT gateway. MemberGroup admits
  # nothing from outside.
  MemberSubnet:
    Type: AWS::EC2::Subnet
    Properties:
      VpcId: !Ref Network
      CidrBlock: 10.77.0.0/24
      AvailabilityZone: !If [UsesFirstZone, !Select [0, !GetAZs ''], !Ref Zone]
      MapPublicIpOnLaunch: true
  InternetGateway:
    Type: AWS::EC2::InternetGateway
  InternetAttachment:
    Type: AWS::EC2::VPCGatewayAttachment
    Properties: { VpcId: !Ref Network, InternetGatewayId: !Ref InternetGateway }
  MemberRoutes:
    Type: AWS::EC2::RouteTable
    Properties: { VpcId: !Ref Network }
  MemberRouting:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Properties: { SubnetId: !Ref MemberSubnet, RouteTableId: !Ref MemberRoutes }
  MemberWayOut:
    Type: AWS::EC2::Route
    DependsOn: InternetAttachment
    Properties:
      RouteTableId: !Ref MemberRoutes
      DestinationCidrBlock: 0.0.0.0/0
      GatewayId: !Ref InternetGateway

  # In the members' zone, because traffic between zones is slower and is charged.
  FunctionSubnet:
    Type: AWS::EC2::Subnet
    Properties:
      VpcId: !Ref Network
      CidrBlock: 10.77.16.0/20
      AvailabilityZone: !GetAtt MemberSubnet.AvailabilityZone
  FunctionRoutes:
    Type: AWS::EC2::RouteTable
    Properties: { VpcId: !Ref Network }
  FunctionRouting:
    Type: AWS::EC2::SubnetRouteTableAssociation
    Properties: { SubnetId: !Ref FunctionSubnet, RouteTableId: !Ref FunctionRoutes }
  NatAddress:
    Type: AWS::EC2::EIP
    Condition: HasInternet
    DependsOn: InternetAttachment
    Properties: { Domain: vpc }
  Nat:
    Type: AWS::EC2::NatGateway
    Condition: HasInternet
    Properties:
      AllocationId: !GetAtt NatAddress.AllocationId
      SubnetId: !Ref MemberSubnet
      # Left to chance, it could take a member's address.
      PrivateIpAddress: 10.77.0.5
  FunctionWayOut:
    Type: AWS::EC2::Route
    Condition: HasInternet
    Properties:
      RouteTableId: !Ref FunctionRoutes
      DestinationCidrBlock: 0.0.0.0/0
      NatGatewayId: !Ref Nat

  LambdaEndpoint:
    Type: AWS::EC2::VPCEndpoint
    Properties:
      VpcId: !Ref Network
      VpcEndpointType: Interface
      ServiceName: !Sub com.amazonaws.${AWS::Region}.lambda
      PrivateDnsEnabled: true
      SubnetIds: [!Ref FunctionSubnet]
      SecurityGroupIds: [!Ref EndpointGroup]
  S3Endpoint:
    Type: AWS::EC2::VPCEndpoint
    Properties:
      VpcId: !Ref Network
      VpcEndpointType: Gateway
      ServiceName: !Sub com.amazonaws.${AWS::Region}.s3
      # Not the members' table: a new route to S3 would cut a package download that is under way.
      RouteTableIds: [!Ref FunctionRoutes]

  FunctionGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: Drey functions
      VpcId: !Ref Network
  EndpointGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: The Lambda endpoint, for Drey functions
      VpcId: !Ref Network
      SecurityGroupIngress:
        - { IpProtocol: tcp, FromPort: 443, ToPort: 443, SourceSecurityGroupId: !Ref FunctionGroup }
  # Hazelcast Community has neither authentication nor TLS, so this group is its only guard.
  MemberGroup:
    Type: AWS::EC2::SecurityGroup
    Properties:
      GroupDescription: Hazelcast members, for Drey functions
      VpcId: !Ref Network
      SecurityGroupIngress:
        - { IpProtocol: tcp, FromPort: 5701, ToPort: 5701, SourceSecurityGroupId: !Ref FunctionGroup }
      SecurityGroupEgress:
        - { IpProtocol: tcp, FromPort: 5701, ToPort: 5701, CidrIp: 10.77.0.0/24 }
        - { IpProtocol: tcp, FromPort: 443, ToPort: 443, CidrIp: 0.0.0.0/0 }
  MemberToMember:
    Type: AWS::EC2::SecurityGroupIngress
    Properties:
      GroupId: !Ref MemberGroup
      IpProtocol: tcp
      FromPort: 5701
      ToPort: 5701
      SourceSecurityGroupId: !Ref MemberGroup

  SeparateRacks:
    Type: AWS::EC2::PlacementGroup
    Properties: { Strategy: spread }
  MemberTemplate:
    Type: AWS::EC2::LaunchTemplate
    Properties:
      LaunchTemplateData:
        # EC2 resolves this at launch. If CloudFormation did, an update after any new image would replace the members.
        ImageId: resolve:ssm:/aws/service/ami-amazon-linux-latest/al2023-ami-kernel-default-arm64
        MetadataOptions: { HttpTokens: required, HttpPutResponseHopLimit: 1 }
        MaintenanceOptions: { AutoRecovery: default }
        BlockDeviceMappings:
          - DeviceName: /dev/xvda
            Ebs: { Encrypted: true, VolumeType: gp3, VolumeSize: 8, DeleteOnTermination: true }
        UserData:
          Fn::Base64: !Sub
            - |
              #!/bin/bash
              set -euo pipefail
              PATH=$PATH:/opt/aws/bin

              # The last digit of a member's address is its number.
              address=$(hostname -I | cut -d ' ' -f 1)
              number=$(( ${!address##*.} - 10 ))
              trap 'cfn-signal --exit-code $? --stack ${AWS::StackName} --region ${AWS::Region} --resource Member$number' EXIT

              # On a first boot the network may be late, and the system's own updates may hold the package lock.
              retry() {
                for _ in 1 2 3 4 5; do "$@" && return; sleep 10; done
                return 1
              }
              retry dnf install -y aws-cfn-bootstrap java-17-amazon-corretto-headless

              mkdir -p /opt/hazelcast
              cd /opt/hazelcast
              retry curl -fsSL --max-time 60 -o hazelcast.jar \
                https://repo.maven.apache.org/maven2/com/hazelcast/hazelcast/5.7.0/hazelcast-5.7.0.jar
              sha256sum -c <<< '241ec66cea8491787f68c3336f069ac463877af50bdb7676cd9d538f1940dc33  hazelcast.jar'

              # The heap that Drey shares out among algorithms: the JVM's 60% of the memory.
              heap=$(awk '/^MemTotal/ { print int($2 * 0.6 / 1024) }' /proc/meminfo)
              # A worker needs 12 messages of 16 KiB in the ring, and two buffers. Together they get 40% of the heap.
              workers=${Workers}
              capacity=$(( workers * 12 > 10000 ? workers * 12 : 10000 ))
              buffer=$(( workers > 800 ? 64 : 128 ))
              needed=$(( (workers * (12 * 16 + 2 * buffer) * 10 / 4 + 1023) / 1024 ))
              if (( heap < needed )); then
                echo "$workers workers need $needed MiB of heap, and this InstanceType gives $heap. Choose a larger one." >&2
                exit 1
              fi

              cat > hazelcast.yaml <<SETTINGS
              hazelcast:
                cluster-name: dev
                member-attributes:
                  drey.heapMb: { value: '$heap' }
                  drey.clientBufferKb: { value: '$buffer' }
                properties:
                  hazelcast.socket.bind.any: false
                  hazelcast.phone.home.enabled: false
                  hazelcast.wait.seconds.before.join: 0
                  hazelcast.heartbeat.interval.seconds: 1
                  hazelcast.max.no.heartbeat.seconds: 10
                  hazelcast.merge.first.run.delay.seconds: 5
                  hazelcast.merge.next.run.delay.seconds: 5
                  hazelcast.shutdownhook.policy: GRACEFUL
                  hazelcast.operation.fail.on.indeterminate.state: true
                  hazelcast.socket.client.receive.buffer.size: $buffer
                  hazelcast.socket.client.send.buffer.size: $buffer
                network:
                  port: { port: 5701, auto-increment: false }
                  interfaces: { enabled: true, interfaces: ['10.77.0.*'] }
                  join:
                    auto-detection: { enabled: false }
                    multicast: { enabled: false }
                    tcp-ip: ${Peers}
                jet: { enabled: false }
                metrics: { enabled: false }
              ${Protection}
              SETTINGS

              cat > /etc/systemd/system/hazelcast.service <<UNIT
              [Unit]
              Description=Hazelcast member
              Wants=network-online.target
              After=network-online.target
              StartLimitIntervalSec=0

              [Service]
              DynamicUser=yes
              # Members that boot together can each found a cluster, and a merge discards one side's data.
              ExecStartPre=/usr/bin/sleep $(( (number - 1) * 10 ))
              ExecStart=/usr/bin/java -XX:MaxRAMPercentage=60 -XX:+ExitOnOutOfMemoryError -Dhazelcast.config=$PWD/hazelcast.yaml -cp $PWD/hazelcast.jar com.hazelcast.core.server.HazelcastMemberStarter
              Restart=always
              RestartSec=2
              LimitNOFILE=65536
              StandardOutput=journal+console

              [Install]
              WantedBy=multi-user.target
              UNIT
              systemctl daemon-reload
              systemctl enable --now hazelcast

              # Members are created in turn, so this one has joined when it sees as many as its number.
              for _ in {1..90}; do
                log=$(journalctl --unit hazelcast --output cat)
                if [[ $log == *' is STARTED'* && ( $number == 1 || $log == *"Members {size:$number,"* ) ]]; then exit 0; fi
                sleep 2
              done
              echo "Member $number did not start and join within 180 s." >&2
              exit 1
            - Peers: !If
                - HasThree
                - "{ enabled: true, member-list: ['10.77.0.11:5701', '10.77.0.12:5701', '10.77.0.13:5701'] }"
                - '{ enabled: false }'
              Protection: !If
                - HasThree
                - |2
                    split-brain-protection:
                      majority: { enabled: true, minimum-cluster-size: 2 }
                    map:
                      default: { split-brain-protection-ref: majority, merge-policy: { class-name: DiscardMergePolicy } }
                    multimap:
                      default: { split-brain-protection-ref: majority, merge-policy: { class-name: DiscardMergePolicy } }
                    list:
                      default: { split-brain-protection-ref: majority, merge-policy: { class-name: DiscardMergePolicy } }
                    queue:
                      default: { split-brain-protection-ref: majority, merge-policy: { class-name: DiscardMergePolicy } }
                    ringbuffer:
                      default:
                        capacity: $capacity
                        split-brain-protection-ref: majority
                        merge-policy: { class-name: DiscardMergePolicy }
                      '_hz_rb_*': { split-brain-protection-ref: majority, merge-policy: { class-name: DiscardMergePolicy } }
                - '  ringbuffer: { default: { capacity: $capacity } }'

  Member1:
    Type: AWS::EC2::Instance
    DependsOn: [MemberWayOut, MemberRouting, MemberToMember]
    CreationPolicy: { ResourceSignal: { Timeout: PT15M } }
    Properties:
      LaunchTemplate: { LaunchTemplateId: !Ref MemberTemplate, Version: !GetAtt MemberTemplate.LatestVersionNumber }
      InstanceType: !Ref InstanceType
      PlacementGroupName: !Ref SeparateRacks
      SubnetId: !Ref MemberSubnet
      SecurityGroupIds: [!Ref MemberGroup]
      PrivateIpAddress: 10.77.0.11
      Tags: [{ Key: Name, Value: !Sub '${AWS::StackName}-1' }]
  Member2:
    Type: AWS::EC2::Instance
    Condition: HasThree
    DependsOn: [Member1]
    CreationPolicy: { ResourceSignal: { Timeout: PT15M } }
    Properties:
      LaunchTemplate: { LaunchTemplateId: !Ref MemberTemplate, Version: !GetAtt MemberTemplate.LatestVersionNumber }
      InstanceType: !Ref InstanceType
      PlacementGroupName: !Ref SeparateRacks
      SubnetId: !Ref MemberSubnet
      SecurityGroupIds: [!Ref MemberGroup]
      PrivateIpAddress: 10.77.0.12
      Tags: [{ Key: Name, Value: !Sub '${AWS::StackName}-2' }]
  Member3:
    Type: AWS::EC2::Instance
    Condition: HasThree
    DependsOn: [Member2]
    CreationPolicy: { ResourceSignal: { Timeout: PT15M } }
    Properties:
      LaunchTemplate: { LaunchTemplateId: !Ref MemberTemplate, Version: !GetAtt MemberTemplate.LatestVersionNumber }
      InstanceType: !Ref InstanceType
      PlacementGroupName: !Ref SeparateRacks
      SubnetId: !Ref MemberSubnet
      SecurityGroupIds: [!Ref MemberGroup]
      PrivateIpAddress: 10.77.0.13
      Tags: [{ Key: Name, Value: !Sub '${AWS::StackName}-3' }]

Outputs:
  Hazelcast:
    Description: DREY_HAZELCAST
    Value: !If [HasThree, '10.77.0.11:5701,10.77.0.12:5701,10.77.0.13:5701', '10.77.0.11:5701']
  SubnetIds:
    Description: DREY_SUBNET_IDS
    Value: !Ref FunctionSubnet
  SecurityGroupIds:
    Description: DREY_SECURITY_GROUP_IDS
    Value: !Ref FunctionGroup
