// Every sitting in this browser, each under its own storage key, so that listeners and tabs never overwrite each other.
const Sittings = (() => {
  const PREFIX = `listening-${TEST.test}`;
  const unstored = new Map(); // those that the browser refused

  function get(id) {
    if (unstored.has(id)) return unstored.get(id);
    try {
      // Up to 0.3.0, the page kept one sitting under the bare prefix, without times. Its id is the empty one.
      const stored = JSON.parse(localStorage.getItem(PREFIX + id));
      return stored?.order && { seconds: {}, ...stored, id };
    } catch {
      return undefined;
    }
  }

  function storedIds() {
    try {
      return Object.keys(localStorage).filter((key) => key.startsWith(PREFIX)).map((key) => key.slice(PREFIX.length));
    } catch {
      return [];
    }
  }

  // The latest comes first.
  function all() {
    const ids = new Set([...storedIds(), ...unstored.keys()]);
    return [...ids].map(get).filter(Boolean).sort((a, b) => b.started.localeCompare(a.started));
  }

  // Returns whether the sitting will outlive this page.
  function put(sitting) {
    try {
      localStorage.setItem(PREFIX + sitting.id, JSON.stringify(sitting));
      unstored.delete(sitting.id);
    } catch {
      unstored.set(sitting.id, sitting);
    }
    return !unstored.has(sitting.id);
  }

  function erase(id) {
    unstored.delete(id);
    if (storedIds().includes(id)) localStorage.removeItem(PREFIX + id);
  }

  addEventListener("beforeunload", (event) => {
    if ([...unstored.values()].some((sitting) => !sitting.saved)) event.preventDefault();
  });
  return { get, all, put, erase };
})();
