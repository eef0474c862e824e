// Plays one trial's sounds. All run together and only their gains change, so a switch keeps the position.
const Player = (() => {
  const FADE = 0.005; // seconds; without it a switch would click
  const arriving = new Map();
  let context, buffers = [], voices = [], startedAt = 0, loading;
  let current, since = 0, seconds = []; // the audible sound, since when, and how much of each was heard before that

  function decode(text) {
    const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
    const view = new DataView(bytes.buffer);
    const length = (bytes.length - 44) / 2;
    const buffer = new AudioBuffer({ length, sampleRate: view.getUint32(24, true) });
    const samples = buffer.getChannelData(0);
    for (let n = 0; n < length; n++) samples[n] = view.getInt16(44 + 2 * n, true) / 32768;
    return buffer;
  }

  function unload() {
    stop();
    buffers = [];
    loading = null;
  }

  // Resolves to the number of sounds, or never if the listener has left the trial by then.
  function load(id) {
    return new Promise((resolve, reject) => {
      const script = (loading = element("script", { src: `sounds/${id}.js` }));
      script.onload = script.onerror = () => {
        script.remove();
        if (script !== loading) return arriving.delete(id);
        if (!arriving.has(id)) return reject(new Error(`${script.getAttribute("src")} did not load.`));
        buffers = arriving.get(id).map(decode);
        seconds = buffers.map(() => 0);
        arriving.delete(id);
        resolve(buffers.length);
      };
      document.head.append(script);
    });
  }

  function start(loop) {
    // At the sounds' own rate, the browser resamples once, with its best filter.
    if (context?.sampleRate !== buffers[0].sampleRate) {
      context?.close();
      context = new AudioContext({ sampleRate: buffers[0].sampleRate });
    }
    context.resume();
    startedAt = context.currentTime + 0.02;
    voices = buffers.map((buffer) => {
      const source = new AudioBufferSourceNode(context, { buffer, loop });
      const gate = new GainNode(context, { gain: 0 });
      source.connect(gate).connect(context.destination);
      source.start(startedAt);
      return { source, gate };
    });
    voices[0].source.onended = () => {
      seconds[current] = buffers[current].duration;
      stop();
    };
  }

  // The share of a sound that has been heard, by the audio clock. Only a loop's stretches add up: a start again is no news.
  function heard(index) {
    const stretch = index === current ? Math.max(0, context.currentTime - since) : 0;
    const total = voices[0]?.source.loop ? seconds[index] + stretch : Math.max(seconds[index], stretch);
    return Math.min(1, total / buffers[index].duration);
  }

  function hear(index) {
    if (current !== undefined) seconds[current] = heard(current) * buffers[current].duration;
    current = index;
    since = Math.max(startedAt, context?.currentTime ?? 0);
  }

  // With `switching`, the sounds loop and a switch continues; otherwise each plays once from its start.
  function play(index, switching) {
    if (!switching) stop();
    if (!voices.length) start(switching);
    hear(index);
    const now = context.currentTime;
    voices.forEach(({ gate: { gain } }, voice) => {
      // Out, then in. A cross-fade would dip wherever two phases differ, and give the original away.
      gain.cancelScheduledValues(now).setValueAtTime(gain.value, now).linearRampToValueAtTime(0, now + FADE);
      if (voice === index) gain.linearRampToValueAtTime(1, now + 2 * FADE);
    });
  }

  function stop() {
    hear(undefined);
    for (const { source, gate } of voices) {
      source.onended = null;
      gate.gain.cancelScheduledValues(0).setTargetAtTime(0, context.currentTime, FADE);
      source.stop(context.currentTime + 6 * FADE);
    }
    voices = [];
  }

  const position = () => (voices.length ? (Math.max(0, context.currentTime - startedAt) / buffers[0].duration) % 1 : 0);
  return { receive: (id, sounds) => arriving.set(id, sounds), load, unload, play, stop, heard, position, playing: () => current };
})();
