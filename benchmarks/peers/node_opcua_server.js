// node_opcua_server.js PORT FOLDER: a server whose 1,000 points change as fast as it can take.
// FOLDER is for its certificates.
const opcua = require("node-opcua");

const DEVICES = 10;
const PER_DEVICE = 100;
const [port, folder] = process.argv.slice(2);
const double = (value) => ({ dataType: opcua.DataType.Double, value });
const certificates = (name) => new opcua.OPCUACertificateManager({ rootFolder: `${folder}/${name}` });

async function main() {
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port: Number(port),
    securityModes: [opcua.MessageSecurityMode.None],
    securityPolicies: [opcua.SecurityPolicy.None],
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const namespace = space.registerNamespace("urn:benchmark");
  const nodes = [];
  for (let device = 0; device < DEVICES; device++) {
    const browseName = `synthetic${device}`;
    const parent = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName });
    for (let point = 0; point < PER_DEVICE; point++) {
      const node = namespace.addVariable({
        componentOf: parent,
        nodeId: `s=${browseName}.value${point}`,
        browseName: `value${point}`,
        dataType: "Double",
        minimumSamplingInterval: 0, // report each change, instead of sampling
      });
      node.setValueFromSource(double(nodes.length));
      nodes.push(node);
    }
  }
  await server.start();
  for (let first = nodes.length; ; first += PER_DEVICE) {
    const now = new Date();
    for (let number = first; number < first + PER_DEVICE; number++) {
      nodes[number % nodes.length].setValueFromSource(double(number), opcua.StatusCodes.Good, now);
    }
    await new Promise(setImmediate);
  }
}

main();
