// Starts `exprun lsp` for .exp documents.

const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = (context) => {
  const command = workspace.getConfiguration("exprun").get("path");
  // A file that is not open may still be used, or read as a table, by one that is.
  const fileEvents = workspace.createFileSystemWatcher("**/*.{exp,csv,tsv}");
  context.subscriptions.push(fileEvents);
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: "exp" }));
  client = new LanguageClient("exprun", { command, args: ["lsp"] }, { documentSelector, synchronize: { fileEvents } });
  return client.start();
};

exports.deactivate = () => client?.stop();
