import { classPathOf } from '../../support/java-server.ts';

const LAUNCHER = `
import org.apache.hadoop.hdfs.*;

public class Hdfs {
  public static void main(String[] args) throws Exception {
    var conf = new HdfsConfiguration();
    conf.set("hdfs.minidfs.basedir", args[0]);
    conf.set("dfs.blocksize", "4m");
    conf.set("dfs.ls.limit", "2");
    conf.set("dfs.datanode.du.reserved", "0");
    var cluster = new MiniDFSCluster.Builder(conf).nameNodeHttpPort(Integer.parseInt(args[1])).numDataNodes(1).build();
    cluster.waitActive();
    System.out.println("HDFS is ready");
    Thread.currentThread().join();
  }
}`;

export const obtainHdfs = () =>
  classPathOf(
    'hdfs',
    [
      ...['api', 'runtime', 'minicluster'].map((name) => `org.apache.hadoop:hadoop-client-${name}:3.4.2`),
      'javax.xml.bind:jaxb-api:2.3.1',
      'org.slf4j:slf4j-simple:1.7.36',
    ],
    { 'Hdfs.java': LAUNCHER },
  );
