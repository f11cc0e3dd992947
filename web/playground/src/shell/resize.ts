import { useLayoutEffect } from "preact/hooks";

/** Calls back when an element is first laid out, and whenever its size changes. */
export function useResize(element: { current: Element | null }, callback: () => unknown): void {
  useLayoutEffect(() => {
    const observer = new ResizeObserver(callback);
    observer.observe(element.current as Element);
    return () => observer.disconnect();
  }, []);
}
