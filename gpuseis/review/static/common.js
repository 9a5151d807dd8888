// What both pages need. Text only ever enters a page as text.

export const $ = (id) => document.getElementById(id);

export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

export async function fetched(path, body) {
  let response;
  try {
    const post = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
    response = await fetch(path, body === undefined ? {} : post);
  } catch {
    throw new Error("the server does not answer. Earlier hints are safe; start gpuseis review again");
  }
  if (response.ok) return response;
  const text = await response.text();
  throw new Error(text.startsWith("{") ? JSON.parse(text).error : text);
}

export const ask = async (path, body) => (await fetched(path, body)).json();

export const timeText = (seconds) => new Date(Math.round(seconds) * 1000).toISOString().slice(0, 19).replace("T", " ");
