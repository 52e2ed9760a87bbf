// The reverse of packing.py. A chunk is unpacked only when a pane needs it.

async function inflated(name) {
  const text = atob(byId(`chunk-${name}`).textContent);
  const bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

const hasChunk = (name) => byId(`chunk-${name}`) !== null;
const parsed = (bytes) => JSON.parse(new TextDecoder().decode(bytes));
const unpackJson = async (name) => parsed(await inflated(name));

/** An array for each column, and the number of `rows`. */
async function unpackTable(name) {
  const bytes = await inflated(name);
  let offset = bytes.indexOf(10) + 1;
  const { rows, widths } = parsed(bytes.subarray(0, offset));
  const table = { rows };
  for (const [column, width] of Object.entries(widths)) {
    const values = (table[column] = new Float64Array(rows));
    for (let row = 0, value = 0; row < rows; row++) {
      let step = 0;
      for (let plane = width - 1; plane >= 0; plane--) step = step * 256 + bytes[offset + plane * rows + row];
      values[row] = value += step & 1 ? -(step + 1) / 2 : step / 2;
    }
    offset += width * rows;
  }
  return table;
}
