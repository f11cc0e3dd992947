import { useEffect, useRef, useState } from "preact/hooks";
import { causeOf } from "russet/internal";

const PERIOD = 250;

/**
 * Asks a question again and again, and at once when one of `inputs` changes. Only one is ever on its way,
 * so that a busy worker is not buried under those that scrolling brings.
 */
export function usePolled<T>(ask: () => Promise<T>, inputs: unknown[]): { answer?: T; failure?: string } {
  const [state, setState] = useState<{ answer?: T; failure?: string }>({});
  const shared = useRef({ ask, isStale: false, wake: () => {} }).current;
  shared.ask = ask;
  useEffect(() => {
    shared.isStale = true;
    shared.wake();
  }, inputs);
  useEffect(() => {
    let isMounted = true;
    void (async () => {
      while (isMounted) {
        shared.isStale = false;
        setState(
          await shared.ask().then(
            (answer) => ({ answer }),
            (error) => ({ failure: causeOf(error) }),
          ),
        );
        if (!shared.isStale)
          await new Promise<void>((resolve) => setTimeout((shared.wake = resolve), PERIOD));
      }
    })();
    return () => void (isMounted = false);
  }, []);
  return state;
}
