import type { Commit, Span } from '../../core/protocol/messages.ts';
import { Shard } from '../../engine/store/shard.ts';
import { Store } from '../../engine/store/store.ts';
import { excuseIfDiscarded } from './first-attempts.ts';

/** A store of one topic, through which a failed task is tried again with no back-off. */
export class HastyStore extends Store {
  private readonly only = new HastyShard(this.grid, this.settings.topic.name, 0, this.environment);

  override shard(): Shard {
    return this.only;
  }
}

/**
 * The scheduler delays a task whose own invocation reports it failed. So failures go first, under a name that only the
 * fold heeds, and then the invocation hands those tasks back.
 */
class HastyShard extends Shard {
  override async publish(...[message, ...rest]: Parameters<Shard['publish']>): ReturnType<Shard['publish']> {
    if (message.type !== 'commit' || message.failures.length === 0) return super.publish(message, ...rest);
    await super.publish(failuresOf(message), ...rest);
    // A last commit hands back all that it does not mention, and in whole ranges.
    const failed = message.last
      ? []
      : message.failures.map(({ chunk, index }): Span => ({ chunk, from: index, to: index + 1 }));
    return super.publish({ ...message, failures: [], returned: [...message.returned, ...failed] }, ...rest);
  }
}

function failuresOf({ run, epoch, invocation, execution, serial, failures }: Commit): Commit {
  return {
    type: 'commit',
    run,
    epoch,
    invocation: `${invocation}.failures`,
    execution: `${execution}.failures`,
    serial,
    last: false,
    failures: failures.map(excuseIfDiscarded),
    done: [],
    returned: [],
    chunks: [],
    joins: [],
    values: [],
    replayed: [],
    work: [],
    depth: 0,
  };
}
