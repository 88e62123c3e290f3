/**
 * Keeps one costly resource, such as a connection, from one use to the next. Uses that overlap never share it: the later
 * use opens its own. That happens when a batch was aborted and still runs while its retry begins.
 */
export class Kept<Resource extends { close(): void }> {
  #idle: { readonly key: string; readonly resource: Resource } | undefined;
  #isClosed = false;

  constructor(readonly open: (key: string) => Promise<Resource>) {}

  /** Lends `work` the resource for a key. A resource with another key is replaced, and so is a resource whose work fails. */
  async use<T>(key: string, work: (resource: Resource) => Promise<T>): Promise<T> {
    if (this.#idle?.key !== key) this.#closeIdle();
    const idle = this.#idle;
    this.#idle = undefined;
    const resource = idle?.resource ?? (await this.open(key));
    let result: T;
    try {
      result = await work(resource);
    } catch (error) {
      resource.close();
      throw error;
    }
    if (this.#isClosed || this.#idle) resource.close();
    else this.#idle = { key, resource };
    return result;
  }

  /** A resource that is in use is closed when that use ends. */
  close(): void {
    this.#isClosed = true;
    this.#closeIdle();
  }

  #closeIdle(): void {
    this.#idle?.resource.close();
    this.#idle = undefined;
  }
}
