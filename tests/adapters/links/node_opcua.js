// A server that shares no code with asyncua: `node node_opcua.js PORT FOLDER`.
// It trusts client.pem, and lets in that certificate or the user "operator".
const fs = require("fs");
const ua = require("node-opcua");
const [port, folder] = process.argv.slice(2);

(async () => {
  const manager = (name) => new ua.OPCUACertificateManager({ rootFolder: `${folder}/${name}` });
  const [clients, users] = [manager("clients"), manager("users")];
  const trusted = new (require("crypto").X509Certificate)(fs.readFileSync(`${folder}/client.pem`));
  for (const store of [clients, users]) {
    await store.initialize();
    await store.trustCertificate(trusted.raw);
  }
  const server = new ua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    registerServerMethod: ua.RegisterServerMethod.HIDDEN,
    serverInfo: { applicationUri: "urn:reszo:server" },
    certificateFile: `${folder}/server.pem`,
    privateKeyFile: `${folder}/server.key`,
    serverCertificateManager: clients,
    userCertificateManager: users,
    allowAnonymous: false,
    userManager: { isValidUser: (name, password) => name === "operator" && password === "hunter2" },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const add = (name, dataType, value, more = {}) =>
    space.getOwnNamespace().addVariable({
      organizedBy: space.rootFolder.objects,
      nodeId: `s=${name}`,
      browseName: name,
      minimumSamplingInterval: 100,
      dataType,
      value: value?.get || value?.timestamped_get ? value : { dataType, value },
      ...more,
    });
  for (const type of ["Float", "Double", "Int16", "UInt32"]) add(type, type, 0);
  add("Boolean", "Boolean", false);
  add("String", "String", "text");
  add("Locked", "Double", 0, { accessLevel: "CurrentRead", userAccessLevel: "CurrentRead" });
  let level = 0;
  add("Clamped", "Double", {
    get: () => new ua.Variant({ dataType: "Double", value: level }),
    set: ({ value }) => ((level = Math.min(value, 80)), ua.StatusCodes.Good),
  });
  for (const status of ["BadSensorFailure", "UncertainLastUsableValue"]) {
    const value = { dataType: "Double", value: 7 };
    add(status, "Double", 7).setValueFromSource(value, ua.StatusCodes[status]);
  }
  await server.start();
  console.log("ready");
  process.stdin.on("end", () => process.exit()).resume();
})();
