import { render } from 'preact';

render(<h1>Taskwarden</h1>, document.getElementById('app') as HTMLElement);
