// The variables are read as Google's client reads them when it signs in, so that all requests take one route.
import { once } from 'node:events';
import { request as plainRequest, type IncomingMessage } from 'node:http';
import { request as secureRequest } from 'node:https';
import { isIP, type Socket } from 'node:net';
import { unescape } from 'node:querystring';
import { FatalError } from '../../../core/errors.ts';
import type { Watch } from '../../patience.ts';
import { LASTING_STATUSES } from './requests.ts';

const VARIABLES = ['HTTPS_PROXY', 'https_proxy', 'HTTP_PROXY', 'http_proxy'];
const NEEDS_LOGIN = 407;

function isExempt({ origin, hostname }: URL): boolean {
  return (process.env.NO_PROXY ?? process.env.no_proxy ?? '')
    .split(',')
    .map((rule) => rule.trim().replace(/^\*\./, '.'))
    .some((rule) => (rule.startsWith('.') ? hostname.endsWith(rule) : rule === hostname || rule === origin));
}

/** A connection to an address's server through the environment's proxy. Undefined if no proxy applies. */
export async function tunnelTo(address: string, { signal, heard }: Watch): Promise<Socket | undefined> {
  const variable = VARIABLES.find((name) => process.env[name]);
  if (!variable) return undefined;
  const [target, given] = [new URL(address), process.env[variable]!];
  if (isExempt(target)) return undefined;
  if (!/^https?:\/\//i.test(given) || !URL.canParse(given))
    throw new FatalError(`${variable} is not the address of a proxy. Give it the form http://host:port.`);
  const { origin, hostname, username, password } = new URL(given);
  const path = `${target.hostname}:${target.port || (target.protocol === 'https:' ? 443 : 80)}`;
  const login = Buffer.from(unescape(`${username}:${password}`)).toString('base64');
  const request = (origin.startsWith('https:') ? secureRequest : plainRequest)(origin, {
    method: 'CONNECT',
    path,
    headers: { host: path, ...(username && { 'proxy-authorization': `Basic ${login}` }) },
    // Node would check the proxy's certificate against the Host header.
    servername: isIP(hostname.replace(/^\[|\]$/g, '')) ? '' : hostname,
    agent: false,
    signal,
  });
  const [{ statusCode }, socket] = (await once(request.end(), 'connect')) as [IncomingMessage, Socket];
  heard();
  if (statusCode! < 300) return socket;
  socket.destroy();
  const refusal = `proxy at ${origin} answered ${statusCode} for ${path}`;
  if (statusCode !== NEEDS_LOGIN && !LASTING_STATUSES.includes(statusCode)) throw new Error(`the ${refusal}`);
  throw new FatalError(`The ${refusal}. Check ${variable}, with its user and password, and NO_PROXY.`);
}
