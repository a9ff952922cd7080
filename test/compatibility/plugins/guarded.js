export default { approval: true, run() {} };
