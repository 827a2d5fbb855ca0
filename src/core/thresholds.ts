/**
 * The sizes, counts and times at which the engine changes its course. An answer must not depend on any of them, so the
 * simulator draws them all anew for each seed. Nothing else writes to this object. A length is in characters.
 */
export const THRESHOLDS = {
  // Where a text is kept.

  /** The ring never frees what it holds, so 10,000 messages of this size must fit a small member's heap. */
  messageBytesMax: 16_384,
  /** A longer text of a commit goes to a blob, and the commit carries a reference. */
  inlineLengthMax: 4096,
  /** The same for the initial task's line and for a result, which lie in the algorithm's record. */
  rootLengthMax: 2048,
  resultLengthMax: 4096,
  /** The same for an AtomicReference's value, of which the poller would otherwise hold a copy for each read. */
  cellLengthMax: 1024,
  /** The same for the values that a join has gathered, so that a wide join weighs little in a checkpoint. */
  joinLengthMax: 16_384,
  blobLengthTarget: 256 * 1024,
  /** A shorter run of bytes stays in its value's JSON, where it may spare the value a blob. */
  attachedBytesMin: 3072,
  /** In the grid a blob is cut into pages, since a member's collector wastes room on large arrays. It is part of the format. */
  pageBytes: 64 * 1024,
  /** What is written at one time goes to storage if it is this much, */
  storageBytesMin: 128 * 1024,
  /** or if its run is large: it has this much in the members' heap. */
  largeRunBytes: 16 * 2 ** 20,
  /** In a large run this stands for `inlineLengthMax`, so that the poller has little to put in the grid. */
  largeInlineLengthMax: 512,
  /** With storage, a running algorithm's outputs are moved there once they are this many entries of the grid. */
  outputBlobsMax: 500,
  /** The heap's budget is checked each time that a process has seen this much written, and sooner as it fills. */
  budgetStepBytes: 4 * 2 ** 20,
  /** How long a checked write counts as on its way, and the members' heap as known. */
  reservationMs: 30_000,
  /** Blobs are written this much at a time. */
  writeLengthMax: 4_000_000,
  /** About how much of an algorithm's outputs one reply holds. */
  replyLengthTarget: 512 * 1024,
  /** Keeps a quickly copied value far below the codec's limits, so that encoding it later cannot fail. */
  copyWeightMax: 16_384,
  copyDepthMax: 16,

  // Chunks and batches.

  chunkTasksMax: 1000,
  /** For a chunk of the tasks that joins have made ready, and for the outer joins that one of them carries. */
  chunkLengthMax: 65_536,
  batchTasksMax: 2000,
  /** Lambda takes 6 MB, and text can triple in bytes and then double in escapes. */
  batchLengthMax: 500_000,
  /** These bound what one worker fetches before it starts. */
  batchBlobsMax: 32,
  batchBytesMax: 16 * 2 ** 20,
  /** A batch that has spawned this many tasks hands the rest back, which keeps a tree's backlog small. */
  spawnedMax: 2000,
  /** The poller keeps room in the ring for this many early commits from each invocation. More must ask. */
  earlyCommitsFree: 2,

  // Workers that stay.

  /** A poller keeps this many requests open for good, and at most as many again while their workers start. */
  watchedMax: 400,
  /** A request that Lambda has not refused in this time has started a worker, which may take `startMs` to be heard. */
  acceptMs: 1000,
  startMs: 10_000,
  /** How long a worker waits for a word from its poller. */
  idleMs: 1000,
  /** How long a poller keeps a worker idle after a short batch, while other batches may yet add tasks. */
  lingerMs: 50,
  /** With more batches out than this, slices and heartbeats grow longer in step, so that messages grow no more frequent. */
  crowdMin: 1000,

  // Pure tasks.

  /** A task may run inline if a slice holds this many of it. */
  quickPerSlice: 5,
  /** Ending a slice of pure tasks means shipping all that they left, so theirs is this many times as long. */
  pureSlices: 4,
  /** An inline run stops once this many tasks could not be part of it, so that they can start elsewhere. */
  leftTasksMax: 1000,
  /** Once this many tasks of a kind have proved tiny, only every few of them are timed. */
  tinyProofTasks: 500,

  // Transactions.

  /** The fold remembers the last writes to this many keys. A transaction that is older than they are runs again. */
  historyKeysMax: 8192,
  /** After this many losses a transaction takes a turn on all keys, since its own may differ each time. */
  lossesMax: 4,
  /** A worker holds or asks for this many turns at once, since the fold looks through them all for each transaction. */
  turnsMax: 256,
  /** The poller makes this many writes under one look at its lease. */
  mapWritesMax: 1000,
  /** A message of calls takes no further call once it is this long. */
  callsLengthMax: 1_000_000,

  // Failures.

  errorsMax: 20,
  /** From this many outages on none is excused, so that a fault that never clears ends the algorithm. */
  excusedAttemptsMax: 20,
  backoffMs: 100,
  backoffMsMax: 30_000,
  /** How long cancelled tasks get to stop before the invocation ends without them. */
  stoppingMs: 1000,
  /** How long a task may go on after a stray error that may have cut off a callback that it waits for. */
  doubtMs: 10_000,
  /** In a user's test, how long running tasks keep a delay from being skipped. They may be waiting for its task. */
  skipAfterMs: 2000,
  /** How long an ending run waits for its workers to stop. */
  drainMs: 3000,

  // Noticing that something is lost.

  heartbeatMs: 1000,
  /** How long an invocation that no invoker is watching may go without a heartbeat. */
  silenceMs: 5000,
  /** How long the poller waits for a message that should be on its way, before it acts or sends its own again. */
  messageWaitMs: 2000,
  /** A letter can be lost, and a poller replaced, so a worker repeats its unanswered calls this often. */
  resendMs: 1000,
  leaseMs: 5000,
  /** How often a process that does not hold the lease asks for it. */
  standbyMs: 250,
  /** How long a call on the grid is tried again. It outlasts the loss of a member whose sockets stay open. */
  outageMsMax: 45_000,
  /** The same for a client's write, so that its caller seldom has to wonder about the outcome. */
  clientOutageMsMax: 5000,
  /** The pause before a background job that failed runs again. It doubles. */
  jobRetryMs: 250,
  jobRetryMsMax: 2000,
  /** A change to a record is announced, but the announcement can be lost, so a waiter also looks this often. */
  recheckMs: 1000,
  /** A poller that knew of an algorithm would have posted its progress by then. */
  unseenMs: 10_000,

  // The poller's pace.

  tickMs: 100,
  checkpointTicks: 10,
  scanTicks: 20,
  /** A scan reads the records that the index shows to have changed, and this many of the others in turn. */
  scanRecordsMax: 100,
  /** A checkpoint that holds only new messages counts as at least this long, which bounds a chain of them. */
  journalLengthMin: 8192,
  /** Newest-first would starve a task for as long as newer ones keep coming, so the oldest gets a turn this often. */
  agingMs: 1000,
  /** The most items in one read of the ring, and so the longest rewind that a poller can recover from. */
  readItemsMax: 1000,
  /** After this long with no message, the poller checks that the ring still holds what it has read. */
  quietMs: 1000,

  /** A poller that is paid for by the second exits if nothing is due for this long. The watchdog wakes it in time. */
  sleepMsMin: 75_000,

  // Cleaning up.

  /** How long a termination waits for the poller to drain its workers before it frees the data itself. */
  cleanUpWaitMs: 8000,
  /** By then a late write has landed, and a cancelled worker has heard of it. */
  sweepGraceMs: 60_000,
  /** How many of its entries in the registry a process remembers having made. */
  registrationsMax: 1000,
};
