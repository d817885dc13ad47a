// Loaded into every Node under Wine, where a socket with TCP keep-alive fails to connect.
const { Socket } = process.getBuiltinModule("node:net");

const { connect } = Socket.prototype;
Socket.prototype.setKeepAlive = function () {
  return this;
};
Socket.prototype.connect = function (...args) {
  for (const key of Object.getOwnPropertySymbols(this)) if (key.description === "kSetKeepAlive") this[key] = false;
  return connect.apply(this, args);
};
