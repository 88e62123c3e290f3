/** Makes a PostgreSQL identifier of any text. */
export const quoteName = (name: string) => `"${name.replaceAll('"', '""')}"`;
