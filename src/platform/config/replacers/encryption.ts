import { isUtf8 } from 'node:buffer';
import { createCipheriv, createDecipheriv, pbkdf2, randomBytes } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { networkInterfaces, userInfo } from 'node:os';
import { buffer } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { type EncryptionSettings, ITERATIONS_MAX } from '../schema.ts';
import { Refusal } from './replace.ts';

const PASSWORD_BYTES_MAX = 1_048_576;

/** Returns `$ENC{…}` as Hazelcast's EncryptionReplacer writes it, which fixes the cipher and its mode. */
export async function encrypt(secret: string, settings: EncryptionSettings): Promise<string> {
  const { iterations = 531, saltLengthBytes = 8 } = settings;
  const salt = randomBytes(saltLengthBytes);
  const key = await keyOf(salt, iterations, settings);
  const cipher = createCipheriv(cipherFor(key), key, null);
  const masked = Buffer.concat([cipher.update(secret, 'utf8'), cipher.final()]);
  return `$ENC{${salt.toString('base64')}:${iterations}:${masked.toString('base64')}}`;
}

/** Takes what stands between the braces. */
export async function decrypt(value: string, settings: EncryptionSettings): Promise<string> {
  const [, salt = '', iterations, text = ''] = /^([\w+/]+=*):([1-9]\d*):([\w+/]+=*)$/.exec(value) ?? [];
  const masked = Buffer.from(text, 'base64');
  if (masked.length === 0 || masked.length % 16 !== 0) {
    throw new Refusal('$ENC{…} is not a whole SALT:ITERATIONS:TEXT. Copy all that "drey encrypt" prints');
  }
  if (Number(iterations) > ITERATIONS_MAX) throw new Refusal(`$ENC{…} asks for over ${ITERATIONS_MAX} iterations`);
  const key = await keyOf(Buffer.from(salt, 'base64'), Number(iterations), settings);
  const plain = unmask(masked, key);
  // One wrong password in 256 gives valid padding, but hardly ever valid UTF-8 too.
  if (plain && isUtf8(plain)) return plain.toString();
  throw new Refusal(
    '$ENC{…} cannot be decrypted: the password is wrong. Check passwordFile, whose line end counts, and ' +
      'passwordUserProperties under replacers.encryption',
  );
}

function unmask(masked: Buffer, key: Buffer): Buffer | undefined {
  const decipher = createDecipheriv(cipherFor(key), key, null);
  try {
    return Buffer.concat([decipher.update(masked), decipher.final()]);
  } catch {
    return undefined;
  }
}

function cipherFor(key: Buffer): string {
  return `aes-${key.length * 8}-ecb`;
}

async function keyOf(salt: Buffer, iterations: number, settings: EncryptionSettings): Promise<Buffer> {
  const { passwordFile, passwordUserProperties = true, passwordNetworkInterface, keyLengthBits = 128 } = settings;
  const parts: Buffer[] = [];
  if (passwordFile !== undefined) parts.push(await readPassword(passwordFile));
  if (passwordUserProperties) parts.push(userProperties());
  if (passwordNetworkInterface !== undefined) parts.push(hardwareAddress(passwordNetworkInterface));
  const password = Buffer.concat(parts).toString('base64');
  if (password === '') throw new Refusal('the password is empty. Name a file that holds one in passwordFile');
  const digest = settings.secretKeyFactoryAlgorithm?.replace('PBKDF2WithHmac', '') ?? 'SHA256';
  return promisify(pbkdf2)(password, salt, iterations, keyLengthBits / 8, digest);
}

async function readPassword(path: string): Promise<Buffer> {
  const bytes = await buffer(createReadStream(path, { end: PASSWORD_BYTES_MAX })).catch(
    ({ code }: { code: string }) => {
      throw new Refusal(
        `the passwordFile ${code === 'ENOENT' ? 'does not exist' : `cannot be read (${code})`}. Check its path`,
      );
    },
  );
  if (bytes.length > PASSWORD_BYTES_MAX) throw new Refusal(`the passwordFile is over ${PASSWORD_BYTES_MAX} bytes`);
  return bytes;
}

/** Java takes user.home from the account, and not from HOME. */
function userProperties(): Buffer {
  try {
    const { homedir, username } = userInfo();
    return Buffer.from(homedir + username);
  } catch {
    throw new Refusal('this user has no account to take a name from. Set passwordUserProperties to false');
  }
}

function hardwareAddress(name: string): Buffer {
  const mac = networkInterfaces()[name]?.[0]?.mac ?? '';
  if (!/[^0:]/.test(mac)) throw new Refusal('passwordNetworkInterface names no interface with a hardware address');
  return Buffer.from(mac.replaceAll(':', ''), 'hex');
}
