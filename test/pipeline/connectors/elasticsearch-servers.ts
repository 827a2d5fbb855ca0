import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { classPathOf, JVM_FLAGS, startServer } from '../../support/java-server.ts';

export const PRODUCTS = {
  opensearch: { version: '2.19.6', log4j: '2.25.4' },
  elasticsearch: { version: '7.17.28', log4j: '2.17.1' },
};
export type Product = keyof typeof PRODUCTS;

const launcher = (product: Product) => `
import java.util.*;
import org.${product}.common.settings.Settings;
import org.${product}.node.*;

public class Launcher extends Node {
  Launcher(Settings settings) {
    super(
      InternalSettingsPreparer.prepareEnvironment(settings, Map.of(), null, () -> "test"),
      List.of(org.${product}.transport.Netty4Plugin.class),
      true);
  }

  public static void main(String[] pairs) throws Exception {
    Settings.Builder settings = Settings.builder();
    for (String pair : pairs) settings.put(pair.split("=", 2)[0], pair.split("=", 2)[1]);
    new Launcher(settings.build()).start();
    System.out.println("Node is up");
    Thread.currentThread().join();
  }
}`;

export function obtain(product: Product) {
  const { version, log4j } = PRODUCTS[product];
  const coordinates = [
    `org.${product}:${product}:${version}`,
    `org.${product}.plugin:transport-netty4-client:${version}`,
    `org.apache.logging.log4j:log4j-core:${log4j}`,
  ];
  return classPathOf(product, coordinates, { 'Launcher.java': launcher(product) });
}

export async function startNode(classPath: string) {
  const home = mkdtempSync(join(tmpdir(), 'drey-search-'));
  const settings = [
    `path.home=${home}`,
    `path.logs=${home}`,
    'node.name=test',
    'node.portsfile=true',
    'network.host=127.0.0.1',
    'http.port=0',
    'transport.port=0',
    'discovery.type=single-node',
    'http.type=netty4',
    'transport.type=netty4',
    'cluster.routing.allocation.disk.threshold_enabled=false',
  ];
  const kill = await startServer('java', [...JVM_FLAGS, '-cp', classPath, 'Launcher', ...settings], /Node is up/);
  return {
    url: `http://${readFileSync(join(home, 'http.ports'), 'utf8').trim()}`,
    async stop() {
      await kill();
      rmSync(home, { recursive: true, force: true });
    },
  };
}
