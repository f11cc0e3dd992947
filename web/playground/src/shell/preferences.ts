// Small settings that outlast a reload where the browser allows that, and are otherwise forgotten.

export function recall<T>(name: string, fallback: T): T {
  try {
    return (JSON.parse(localStorage.getItem(`russet:${name}`) ?? "null") as T | null) ?? fallback;
  } catch {
    return fallback;
  }
}

export function remember(name: string, value: unknown): void {
  try {
    localStorage.setItem(`russet:${name}`, JSON.stringify(value));
  } catch {
    // The server's own notice says that storage is unavailable.
  }
}
